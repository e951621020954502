package table

import (
	"os"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Sync makes every write so far durable.
func (t *Table) Sync() error {
	var upTo uint64
	if err := t.locked(func(w *writer) error { upTo = w.written; return nil }); err != nil {
		return err
	}
	return t.writer.flush(upTo)
}

// flush makes the writes durable, up to the given one at least.
func (w *writer) flush(upTo uint64) error {
	w.flushing.Lock()
	defer w.flushing.Unlock()
	t := w.reader

	t.mu.Lock()
	if w.durable >= upTo {
		t.mu.Unlock()
		return nil
	}
	if err := w.usable(); err != nil {
		t.mu.Unlock()
		return err
	}
	v, p := w.view, w.view.Pins.Acquire()
	from, to, written := w.header.Synced, w.totals.end, w.written
	t.mu.Unlock()

	err := v.run(p, func(v *view) error { return v.syncLog(from, to) })

	return w.locked(func(w *writer) error {
		if err != nil {
			return w.fail(err)
		}
		w.durable = max(w.durable, written)
		if w.view.file == v.file {
			w.header.Synced = to
			w.view.board.markSynced(to, w.header.Salt)
			w.leaveBulk(from, to)
		}
		return nil
	})
}

func (v *view) syncLog(from, to uint64) error {
	err := v.mapping.Sync(v.span(from, to))
	if err != nil {
		v.redirty(from, to)
	}
	return err
}

// redirty writes to each page in a range of the log. After a failed sync Linux
// takes the pages for written, and may drop them, though they are the only copy.
func (v *view) redirty(from, to uint64) {
	page := uint64(os.Getpagesize())
	for at := v.logOffset + from; at < v.logOffset+to; at += page - at%page {
		cpu.Words(v.Data[at-at%page:][:8])[0].Touch()
	}
}
