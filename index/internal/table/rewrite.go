package table

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// Compact rewrites the table without its dead records.
func (t *Table) Compact(ctx context.Context) error {
	return t.locked(func(w *writer) error { return w.rewrite(ctx, w.header.Capacity, false) })
}

// Resize is like Compact, and also sets the capacity, which is within the limits.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	return t.locked(func(w *writer) error {
		if w.totals.keys > uint64(capacity) {
			return errFull(w.view.Path, w.totals.keys, uint64(capacity))
		}
		return w.rewrite(ctx, uint64(capacity), false)
	})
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
	s := &snapshot{view: w.view, keyMap: w.keyMap, end: w.totals.end}
	if err := s.collect(&w.keyMap, w.totals.keys); err != nil {
		return err
	}
	family, seed := w.header.Family, w.header.Seed
	if toUniversal {
		family, seed = format.Universal, 0
	}
	f, h, err := draftAt(w.view.file.Place(), newHeader(family, seed, capacity, w.header.AutoGrow), s.source(ctx))
	if err != nil {
		return err
	}
	v, err := readyDraft(f, h, w.reader.opts)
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
		return errors.Join(errs.Named(w.view.Path, errors.New("the table was moved or replaced while open for writing")), err)
	}
	return w.rename(f)
}

// renameOverReaders is the rename where they may have the old file open.
func (w *writer) renameOverReaders(f *file.File) error {
	b := w.view.board
	b.warnOfMove()
	err := f.Publish()
	if err != nil {
		b.moving().Store(0)
		b.epoch().Bump()
	}
	return err
}
