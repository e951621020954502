package tablefile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"io/fs"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Follow returns a view of f for a handle that does not write, or nil if the
// file has been replaced or has changed state meanwhile.
func Follow(f *file.File, opts Options) (*View, error) {
	h, err := ReadHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	v, err := Map(f, h, opts)
	if err != nil {
		return nil, err
	}
	v.Follows = true
	err = v.Guarded(v.choose)
	if err == nil {
		return v, nil
	}
	// A writer that arrives during a replay can make it fail.
	var changed bool
	_ = v.Guarded(func() error { changed = v.Board.epoch().Load() != v.epoch; return nil }) // err says enough
	if changed || errors.Is(err, errChanging) {
		err = nil
	}
	return nil, errors.Join(err, v.free())
}

// Superseded reports whether a reader of f should move to another file. One that
// is merely removed stays readable.
func Superseded(f *file.File) (bool, error) {
	replaced, err := f.Replaced()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return replaced, err
}

var errChanging = errors.New("the file changed while it was being opened")

// choose decides which slots to read. The epoch comes first: whatever would make
// the choice wrong later raises it beforehand.
func (v *View) choose() (err error) {
	v.epoch = v.Board.epoch().Load()
	v.moving = v.Board.moving().Load() == movingMark
	// A clean table needs no look at the lock, and its headers are known to be readable.
	announced, headers := false, io.ReaderAt(bytes.NewReader(v.Data))
	if !v.Header.Clean {
		if announced, err = v.hasWriter(); err != nil {
			return err
		}
		headers = v.File
	}
	if replaced, err := Superseded(v.File); err != nil || replaced {
		return cmp.Or(err, errChanging)
	}
	if h, err := ReadHeader(headers, v.Path); err != nil || h != v.Header {
		return cmp.Or(err, errChanging)
	}
	if v.Live = announced; v.Live {
		return nil
	}
	if !v.Header.Clean {
		if err := v.recoverPrivately(); err != nil {
			return err
		}
	}
	v.Log.Bytes = v.Log.Bytes[:v.totals.End]
	return nil
}

// recoverPrivately does in a mirror what the next writer will do in the file.
func (v *View) recoverPrivately() error {
	// The writer may have outgrown the mapping just before it died.
	size, err := v.File.Size()
	if err != nil || size > int64(len(v.Data)) {
		return cmp.Or(err, errChanging)
	}
	defer v.readAhead()()
	room := uint64(size) - min(uint64(size), v.LogOffset)
	if v.mayProve(&v.Header) && v.provePrivately(room) {
		return nil
	}
	c, memory, err := v.mirror(uint64(len(v.Slots)))
	if err != nil {
		return err
	}
	v.mirrored, v.Slots, v.shifts = memory, c.Slots, c.shifts
	v.totals, err = v.rebuild(context.Background(), *c, v.Synced(), room)
	return err
}

// provePrivately makes the file's slots the mirror, if the proof holds. The last write may be
// unfinished, so they are mapped copy-on-write. The next writer changes the header and then
// the epoch before it changes a slot, so it voids either the proof or the view.
func (v *View) provePrivately(room uint64) (proved bool) {
	memory, err := v.File.MapPrivate(int64(v.LogOffset))
	if err != nil {
		return false // the replay needs no such mapping
	}
	v.mirrored, v.Private = memory, memory.Bytes()
	c := v.checked()
	c.Slots, c.shifts = cpu.Words(v.Private[SlotsOffset:]), new(cpu.Word)
	if v.totals, proved = v.prove(c, &v.Header, v.Synced(), room); proved {
		v.Slots, v.shifts = c.Slots, c.shifts
		return true
	}
	v.mirrored, v.Private = nil, nil
	_ = memory.Close() // a failed unmap costs address space, not data
	return false
}

// hasWriter reports whether the writer of the view's header has announced itself.
func (v *View) hasWriter() (bool, error) {
	if v.Header.signed() {
		return v.File.Signed()
	}
	return v.File.Announced()
}

// unchanged reports whether the view is plainly not outdated. It needs no pin, since
// it leaves the descriptor alone.
func (v *View) unchanged() bool {
	return v.Board.epoch().Load() == v.epoch && !v.moving && (!v.Live || v.Board.batching().Load() == 0)
}

// Outdated reports whether a writer elsewhere may have made an answer that was
// just read from the view wrong.
func (v *View) Outdated() bool {
	if v.Board.epoch().Load() != v.epoch {
		return true
	}
	if v.Live && v.Board.batching().Load() != 0 {
		// A writer that died here has left half a batch in the slots.
		if announced, _ := v.hasWriter(); !announced {
			return true
		}
	}
	if !v.moving {
		return false
	}
	replaced, err := Superseded(v.File)
	return replaced || err != nil
}

// Outgrown reports whether the log has passed the end of the mapping, and is
// still inside the file.
func (v *View) Outgrown() bool {
	if !v.Live || v.Board.logged().Load() <= uint64(len(v.Log.Bytes)) {
		return false
	}
	size, err := v.File.Size()
	return err == nil && size > int64(len(v.Data))
}
