package table

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
)

// attach gives a read-only handle a view of what is at its path now.
func (t *reader) attach() error {
	for {
		if replaced, err := superseded(t.file); err != nil {
			return err
		} else if replaced {
			f, _, err := format.Open(t.file.Place().Open, t.file.Name(), format.Table, nil)
			if err != nil {
				return err
			}
			_ = t.file.Close() // nothing was written through it
			t.file = f
		}
		v, err := follow(t.file, t.opts)
		if err != nil {
			return err
		}
		if v != nil {
			t.install(v)
			return nil
		}
	}
}

// follow returns a view of f for a handle that does not write, or nil if the
// file has been replaced or has changed state meanwhile.
func follow(f *file.File, opts Options) (*view, error) {
	h, err := readHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	v, err := mapFile(f, h, opts)
	if err != nil {
		return nil, err
	}
	v.follows = true
	err = v.Guarded(v.choose)
	if err == nil {
		return v, nil
	}
	// A writer that arrives during a replay can make it fail.
	var changed bool
	_ = v.Guarded(func() error { changed = v.board.epoch().Load() != v.epoch; return nil }) // err says enough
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
func (v *view) choose() (err error) {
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
	h, err := readHeader(v.file, v.Path)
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
		// The writer may have outgrown the mapping just before it died.
		if size, err := v.file.Size(); err != nil || size > int64(len(v.Data)) {
			return cmp.Or(err, errChanging)
		}
		defer v.readAhead()()
		c, memory, err := v.mirror(uint64(len(v.slots)))
		if err != nil {
			return err
		}
		v.mirrored, v.slots, v.shifts = memory, c.slots, c.shifts
		if v.totals, err = v.recoverInto(c); err != nil {
			return err
		}
	}
	v.log.Bytes = v.log.Bytes[:v.totals.end]
	return nil
}

// hasWriter reports whether the writer of the view's header has announced itself.
func (v *view) hasWriter() (bool, error) {
	if v.header.signed() {
		return v.file.Signed()
	}
	return v.file.Announced()
}

// unchanged reports whether the view is plainly not outdated. It needs no pin, since
// it leaves the descriptor alone.
func (v *view) unchanged() bool {
	return v.board.epoch().Load() == v.epoch && !v.moving && (!v.live || v.board.batching().Load() == 0)
}

// outdated reports whether a writer elsewhere may have made an answer that was
// just read from the view wrong.
func (v *view) outdated() bool {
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
func (v *view) outgrown() bool {
	if !v.live || v.board.logged().Load() <= uint64(len(v.log.Bytes)) {
		return false
	}
	size, err := v.file.Size()
	return err == nil && size > int64(len(v.Data))
}
