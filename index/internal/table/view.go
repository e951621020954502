package index

import (
	"context"
	"errors"
	"io/fs"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/record"
)

// tableView is one mapping of a table, and what may be believed of it. It does
// not change once other goroutines can see it.
type tableView struct {
	view
	core
	board  *board
	header tableHeader

	// If live, a writer keeps the slots and the board current. Otherwise the
	// table is as totals say, until the epoch changes.
	live   bool
	totals totals

	// A view in a read-only handle has to notice what writers elsewhere do.
	follows bool
	epoch   uint64
	moving  bool // the file may be replaced with no further notice

	file     *file.File
	mapping  *file.Mapping
	mirrored *file.Mapping // holds the slots, if the file's cannot be trusted
}

// mapTable maps f, whose header is h.
func mapTable(f *file.File, h tableHeader, opts Options) (*tableView, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	if want := h.logOffset() + h.Synced; uint64(size) < want {
		region := "log"
		if uint64(size) < h.logOffset() {
			region = "slots"
		}
		return nil, cutShort(f.Name(), region, uint64(size), want)
	}
	m, err := f.MapGrowing(size)
	if err != nil {
		return nil, err
	}
	v := newTableView(f, m, h)
	v.check = !opts.SkipChecksums
	return v, nil
}

func newTableView(f *file.File, m *file.Mapping, h tableHeader) *tableView {
	data := m.Bytes()
	b := boardOf(data)
	return &tableView{
		view: newView(f.Name(), data),
		core: core{
			slots: cpu.Words(data[slotsOffset:h.logOffset()]), shifts: b.shifts(),
			log:    record.Log{Bytes: data[h.logOffset():], Salt: h.Salt},
			hasher: h.Preamble.hasher(0), check: true,
			name: f.Name(), logOffset: h.logOffset(),
		},
		board: b, header: h, totals: h.totals(), file: f, mapping: m,
	}
}

func (v *tableView) free() error {
	if v.mirrored != nil {
		return errors.Join(v.mirrored.Revoke(), v.mapping.Revoke())
	}
	return v.mapping.Revoke()
}

func (v *tableView) retire() error { return v.pins.Retire(v.free) }

// checked returns the view's core with checks on, whatever the options say.
func (v *tableView) checked() core {
	c := v.core
	c.check = true
	return c
}

// recoverInto replays the whole log of an unclean file into the empty slots of
// c, and returns its totals and the room that the file has for it.
func (v *tableView) recoverInto(c *core) (t totals, room uint64, err error) {
	size, err := v.file.Size()
	if err != nil {
		return t, 0, err
	}
	room = min(uint64(size)-min(uint64(size), v.logOffset), uint64(len(c.log.Bytes)))
	err = c.replay(context.Background(), &t, v.board.synced(&v.header), room)
	return t, room, err
}

// follow returns a view of f for a handle that does not write, or nil if the
// file has been replaced or has changed state meanwhile.
func follow(f *file.File, opts Options) (*tableView, error) {
	h, err := readTableHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	v, err := mapTable(f, h, opts)
	if err != nil {
		return nil, err
	}
	v.follows = true
	err = v.guarded(v.choose)
	if err == nil {
		return v, nil
	}
	// A writer that arrives during a replay can make it fail.
	var changed bool
	_ = v.guarded(func() error { changed = v.board.epoch().Load() != v.epoch; return nil }) // err says enough
	if changed || errors.Is(err, errChanging) {
		err = nil
	}
	return nil, errors.Join(err, v.free())
}

// superseded reports whether a reader of f should move to another file. One that
// is merely removed stays readable.
func superseded(f *file.File) (bool, error) {
	replaced, err := f.Replaced()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return replaced, err
}

var errChanging = errors.New("the file changed while it was being opened")

// choose decides which slots to read. The epoch comes first: whatever would make
// the choice wrong later raises it beforehand.
func (v *tableView) choose() (err error) {
	v.epoch = v.board.epoch().Load()
	v.moving = v.board.moving().Load() == movingMark
	announced, err := v.hasWriter()
	if err != nil {
		return err
	}
	if replaced, err := superseded(v.file); err != nil {
		return err
	} else if replaced {
		return errChanging
	}
	h, err := readTableHeader(v.file, v.path)
	if err != nil {
		return err
	}
	if h != v.header {
		return errChanging
	}
	switch {
	case h.Clean:
	case announced:
		v.live = true
		return nil
	default:
		c, memory, err := v.mirror(uint64(len(v.slots)))
		if err != nil {
			return err
		}
		v.mirrored, v.slots, v.shifts = memory, c.slots, c.shifts
		if v.totals, _, err = v.recoverInto(c); err != nil {
			return err
		}
	}
	v.log.Bytes = v.log.Bytes[:v.totals.end]
	return nil
}

// hasWriter reports whether the writer of the view's header has announced itself.
func (v *tableView) hasWriter() (bool, error) {
	if v.header.signed() {
		return v.file.Signed()
	}
	return v.file.Announced()
}

// calm reports whether the view is plainly not outdated. It needs no pin, since
// it leaves the descriptor alone.
func (v *tableView) calm() bool {
	return v.board.epoch().Load() == v.epoch && !v.moving && (!v.live || v.board.batching().Load() == 0)
}

// outdated reports whether a writer elsewhere may have made an answer that was
// just read from the view wrong.
func (v *tableView) outdated() bool {
	if v.board.epoch().Load() != v.epoch {
		return true
	}
	if v.live && v.board.batching().Load() != 0 {
		// A writer that died here has left half a batch in the slots.
		if announced, _ := v.hasWriter(); !announced {
			return true
		}
	}
	if !v.moving {
		return false
	}
	replaced, err := superseded(v.file)
	return replaced || err != nil
}

// outgrown reports whether the log has passed the end of the mapping, and is
// still inside the file.
func (v *tableView) outgrown() bool {
	if !v.live || v.board.logged().Load() <= uint64(len(v.log.Bytes)) {
		return false
	}
	size, err := v.file.Size()
	return err == nil && size > int64(len(v.data))
}

// extent returns the end of the log and the number of keys.
func (v *tableView) extent() (end, keys uint64) {
	if v.live {
		return v.board.logged().Load(), v.board.keys().Load()
	}
	return v.totals.end, v.totals.keys
}
