package table

import (
	"errors"
	"runtime"
	"sync"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// logSpace keeps disk blocks after the log, so that no write faults:
//
//	| log | margin | reserve |
//	               ^ the end of the file
//
// The margin is for any write. The reserve is for deletes and the next compaction. It lies past the
// end of the file, where a restart need not read it.
type logSpace struct {
	core       *core
	background *background
	budget     *budget
	pages      *pageCache

	// These are offsets in the log.
	marginEnd uint64
	putsUntil uint64 // puts that end by here leave the reserve whole

	// extending is held while the file is extended, which on some systems writes zeros that no
	// record may overtake.
	extending sync.Mutex
	cuts      uint64        // how often the file has been cut
	tidied    chan struct{} // is closed once no file of a dead process is being removed
	unmapped  chan struct{} // is closed once the views that the log has outgrown are gone
}

func (s *logSpace) init(c *core, b *background, budget *budget, p *pageCache) {
	s.core, s.background, s.budget, s.pages, s.tidied = c, b, budget, p, make(chan struct{})
	close(s.tidied)
	s.unmapped = s.tidied
	s.reset()
}

// reset starts afresh, in a file that may end with its log.
func (s *logSpace) reset() {
	s.marginEnd, s.putsUntil = s.core.editor.Totals.End, 0
	s.pages.reset()
}

// margin returns the margin for a log that ends there. A restart reads all of it.
func (s *logSpace) margin(end uint64) uint64 {
	margin := min(max(end/16, 64<<10), 24<<20)
	if s.pages.inBulk(end) {
		return s.core.editor.View.HugePageStart(end+margin+stream.HugePage) - end
	}
	return margin
}

// ensure makes room for a write. It may change the view.
func (s *logSpace) ensure(f *demand) error {
	end := s.core.editor.Totals.End + f.Size
	if end <= s.putsUntil || f.mayUseReserve() && end <= s.marginEnd {
		return nil
	}
	if err := tablefile.CheckLogSize(s.core.editor.View.Path, end); err != nil {
		return err
	}
	// A quota shows only in a refusal. Then settle for less than a comfortable margin.
	for margin := s.margin(end); ; margin /= 16 {
		s.extending.Lock()
		x, err := s.plan(end, margin, !f.mayUseReserve())
		if err == nil {
			err = x.carryOut()
		}
		switch s.extending.Unlock(); {
		case err == nil:
			return s.adopt(x)
		case x == nil:
			return err
		case margin == 0:
			s.renewReserve() // undoing an extension frees that too
			return err
		}
	}
}

// extension is a plan to allocate more of a file.
type extension struct {
	view       *tablefile.View
	from, to   uint64 // of the margin, in the log
	held, hold uint64 // the bytes that the file takes before and after
	forPuts    bool   // it leaves the reserve whole
	forDelete  bool   // so it can do without
}

// plan returns the extension that takes the log as far as end, with up to so much margin.
func (s *logSpace) plan(end, margin uint64, puts bool) (*extension, error) {
	b, v := s.budget, s.core.editor.View
	b.measure()
	need, disk := v.LogOffset+end, b.disk+b.privileged
	ceiling := max(b.ceiling(), need) // only a delete gets here that would pass it
	keep := min(b.reserve(need), ceiling-need)
	x := &extension{view: v, from: s.marginEnd, held: b.held, forPuts: need+keep <= disk, forDelete: !puts}
	if lacking := less(need+keep, disk); lacking > 0 {
		if keep = min(keep, lastResort); puts || need+keep > disk {
			return nil, b.errNoSpace(lacking)
		}
	}
	x.to = end + min(margin, (disk-need-keep)/2, ceiling-need)
	size := v.LogOffset + x.to
	x.hold = min(size+b.reserve(size), ceiling, disk)
	return x, nil
}

// carryOut needs no lock but extending. The reserve comes first, so that a refusal has no effect.
func (x *extension) carryOut() error {
	if size := x.view.LogOffset + x.to; x.hold > size {
		if err := x.view.File.SetAside(int64(x.held), int64(x.hold)); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			if x.forPuts = false; !x.forDelete {
				return err
			}
		}
	}
	return x.view.File.Reserve(x.view.Span(x.from, x.to))
}

// adopt follows carryOut, and maps the file again if it has outgrown the view.
func (s *logSpace) adopt(x *extension) error {
	e := s.core.editor
	if v := e.View; x.to > uint64(len(v.Log.Bytes)) {
		bigger, err := tablefile.Map(v.File, e.Header, s.core.opts.Mapping)
		if err != nil {
			return err
		}
		old := leave(v)
		e.Use(bigger)
		s.core.show()
		earlier := s.unmapped
		if done := s.background.run(func() { old.close(); s.background.waitFor(earlier) }); done != nil {
			s.unmapped = done
		} else {
			old.close()
		}
	}
	if s.marginEnd = max(s.marginEnd, x.to); x.forPuts {
		s.putsUntil = max(s.putsUntil, x.to)
	}
	return nil
}

// extendAhead renews the margin without the lock, since on a busy disk that can take long. The
// caller has the flusher's turn. If it fails, the write that needs the room will try again.
func (s *logSpace) extendAhead() {
	var x *extension
	var cuts uint64
	if s.core.locked(func() (err error) {
		e := s.core.editor
		end := e.Totals.End
		most := min(uint64(len(e.View.Log.Bytes)), probe.MaxOffset)
		if x, err = s.plan(end, min(s.margin(end), less(most, end)), true); err == nil {
			cuts = s.cuts
			s.extending.Lock()
		}
		return err
	}) != nil {
		return
	}
	runtime.Gosched() // as yield does, which must not be called with a mutex held
	err := x.carryOut()
	s.extending.Unlock()
	_ = s.core.locked(func() error {
		if err == nil && cuts == s.cuts {
			return s.adopt(x)
		}
		s.renewReserve()
		return nil
	})
}

// fitCeiling gives up the margin and the reserve if they are in the way of a draft or a load.
func (s *logSpace) fitCeiling() {
	s.extending.Lock()
	s.budget.measure() // now that no extension is under way
	s.extending.Unlock()
	if s.budget.held > s.budget.ceiling() {
		_ = s.trim() // failing that, the other file finds less room than it was told
	}
}

// trim gives up the margin, and the reserve as far as that passes the ceiling.
func (s *logSpace) trim() error {
	s.extending.Lock()
	s.cuts++
	s.reset()
	err := cutLog(s.core.editor.View, s.marginEnd)
	s.extending.Unlock()
	s.renewReserve()
	return err
}

// close gives up the margin, unless the disk is nearly full. A cut frees the reserve too, which might not come back.
func (s *logSpace) close() error {
	b := s.budget
	if b.measure(); b.disk < b.held+b.reserve(b.used()) {
		return nil
	}
	return s.trim()
}

// renewReserve sets aside as much of the reserve as there is room for, and has the next put check it.
func (s *logSpace) renewReserve() {
	s.extending.Lock()
	defer s.extending.Unlock()
	b := s.budget
	b.measure()
	hold := min(b.used()+b.reserve(b.used()), b.ceiling(), b.disk+b.privileged)
	_ = s.core.editor.View.File.SetAside(int64(b.held), int64(hold)) // that put will report it
	s.putsUntil = 0
}

// tidy removes the temporary files of dead processes. That of a job may be gigabytes,
// which take a while to free.
func (s *logSpace) tidy() {
	v := s.core.editor.View
	p := v.Pins.Acquire() // the mapping keeps the directory open
	s.tidied = s.background.run(func() {
		defer v.Pins.Release(p)
		v.File.RemoveAbandoned()
	})
}

// outOfRoom reports whether freeing some space might let a write succeed.
func outOfRoom(err error) bool { return file.NoSpace(err) || errors.Is(err, errs.ErrFull) }
