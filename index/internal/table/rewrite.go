package index

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashidx/hashidx/file"
)

// Compact rewrites the table without its dead records. Reads go on meanwhile and
// writes wait. It needs disk space for the new file beside the old; if it fails,
// the table is as it was.
func (t *Table) Compact(ctx context.Context) error {
	return t.locked(func(w *writer) error { return w.rewrite(ctx, w.header.Capacity, false) })
}

// Resize is like Compact, and also sets the capacity. It returns [ErrFull] if the
// keys would not fit. A table that grows goes on growing.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	if capacity < 1 {
		return fmt.Errorf("capacity %d is less than 1", capacity)
	}
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	return t.locked(func(w *writer) error {
		if w.totals.keys > uint64(capacity) {
			return errFull(w.view.path, w.totals.keys, uint64(capacity))
		}
		return w.rewrite(ctx, uint64(capacity), false)
	})
}

// makeRoom prepares for a write of size bytes that leaves the given number of
// keys, and has met one the given steps from home. It may change the view, and
// must then be called again.
func (w *writer) makeRoom(keys, steps, size uint64) error {
	h, t := &w.header, &w.totals
	switch {
	case keys > h.Capacity:
		if !h.AutoGrow || keys > maxCapacity {
			return errFull(w.view.path, keys, h.Capacity)
		}
		capacity := h.Capacity
		for capacity < keys {
			capacity = min(2*capacity, maxCapacity)
		}
		return w.rewrite(context.Background(), capacity, false)
	case h.crowded(steps):
		return w.rewrite(context.Background(), h.Capacity, true)
	case t.dead > t.end/2 && t.dead >= w.compactAt && !w.table.opts.NoAutoCompact:
		// The write does not depend on this. If it fails, try again when there is
		// twice as much to gain.
		v := w.view
		w.compactAt = 2 * t.dead
		if err := w.rewrite(context.Background(), h.Capacity, false); err != nil && w.usable() != nil {
			return err
		}
		if w.view == v {
			return w.makeRoom(keys, steps, size)
		}
	case !w.view.live:
		return w.begin()
	case t.end+size > w.room:
		if err := w.reserve(t.end + size); err != nil {
			return err
		}
		fallthrough
	case t.end+size > w.ready:
		w.advance(t.end + size)
	}
	return nil
}

// rewrite copies the live records to a new file and renames it into place. Every
// write so far is then durable.
func (w *writer) rewrite(ctx context.Context, capacity uint64, toUniversal bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := w.begin(); err != nil { // the board is about to change
		return err
	}
	s := &snapshot{view: w.view, core: w.core, end: w.totals.end}
	if err := s.collect(&w.core, w.totals.keys); err != nil {
		return err
	}
	family, seed := w.header.Preamble.family(), w.header.Preamble.Seed
	if toUniversal {
		family, seed = HashUniversal, 0
	}
	f, h, err := draftTable(w.view.file.Place(), newTableHeader(family, seed, capacity, w.header.AutoGrow), s.source(ctx))
	if err != nil {
		return err
	}
	v, err := readyDraft(f, h, w.table.opts)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	old := w.view.file
	if err := w.replaceWith(f); err != nil {
		return errors.Join(err, v.free(), f.Close())
	}
	w.adopt(v)
	_ = old.Close() // it has no name, and all of it is in the new file
	if err := f.SyncDir(); err != nil {
		return w.fail(err)
	}
	w.durable = w.written
	return nil
}

// replaceWith renames f over the table.
func (w *writer) replaceWith(f *file.File) error {
	if replaced, err := w.view.file.Replaced(); replaced || err != nil {
		// The rename would destroy what is there now, or leave this table behind.
		return errors.Join(named(w.view.path, errors.New("the table was moved or replaced while open for writing")), err)
	}
	if !file.ReplacesOpenFiles {
		return w.stepAsideFor(f)
	}
	b := w.view.board
	b.warnOfMove()
	err := f.Publish()
	if err != nil {
		b.moving().Store(0)
		b.epoch().Bump()
	}
	return err
}

// stepAsideFor is replaceWith for Windows, where the old file must be closed
// first. Reads through this handle wait for the rename.
func (w *writer) stepAsideFor(f *file.File) error {
	old := w.view
	epoch := old.board.epoch().Load()
	err := old.retire()
	for _, pins := range w.mapped {
		for !pins.Freed() {
			time.Sleep(time.Millisecond)
		}
	}
	if err = errors.Join(err, old.file.Close()); err == nil {
		if err = f.Publish(); err == nil {
			return nil
		}
	}
	if resumeErr := w.resume(f.Place(), epoch); resumeErr != nil {
		w.table.current.Store(nil) // there is nothing left to read from
		return errors.Join(err, resumeErr, ErrClosed)
	}
	return err
}

// resume takes the old file back, unless another writer has had it meanwhile.
func (w *writer) resume(at file.Place, epoch uint64) error {
	path := at.Name()
	f, err := lockTable(at)
	if err != nil {
		return err
	}
	v, err := mapTable(f, w.header, w.table.opts)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	if h, _ := readTableHeader(f, path); h.Salt != w.header.Salt || v.board.epoch().Load() != epoch {
		err = named(path, ErrLocked)
	} else {
		err = f.Announce()
	}
	if err != nil {
		return errors.Join(err, v.free(), f.Close())
	}
	v.live, w.table.file = true, f
	w.setView(v)
	v.board.epoch().Bump()
	return nil
}
