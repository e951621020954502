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
	return t.writer.flush(upTo, true)
}

// longestTail is how much of the log may be unsynced before a flush starts unasked. That
// much is checked by a restart, and waited for by Sync. Tests lower it.
var longestTail uint64 = 8 << 20

func (w *writer) startFlush() {
	upTo := w.written
	w.flushStarted = w.inBackground(func() {
		w.reserveAhead()
		_ = w.flush(upTo, false) // a failure stops the writer
		w.reader.mu.Lock()
		defer w.reader.mu.Unlock()
		w.flushStarted = false
	}) != nil
}

func (w *writer) endFlush() { w.flushing <- struct{}{} }

// flush makes the writes durable, up to the given one at least. asked says whether the
// caller of the library wants that.
func (w *writer) flush(upTo uint64, asked bool) error {
	waitFor(w.flushing)
	defer w.endFlush()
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

	if !asked {
		tasks.yield()
	}
	err := v.run(p, func(v *view) error { return v.syncLog(from, to) })

	if !asked {
		tasks.yield()
	}

	return w.locked(func(w *writer) error {
		if err != nil {
			return w.fail(err)
		}
		w.durable, w.header.Synced = written, to
		w.view.board.markSynced(to, w.header.Salt)
		if asked {
			w.leaveBulk(to)
		}
		return nil
	})
}

func (v *view) syncLog(from, to uint64) error {
	err := v.mapping.Sync(v.span(from, to))
	if err != nil {
		v.redirty(v.span(from, to))
	}
	return err
}

// redirty writes to each page in a range of the file. After a failed sync Linux
// takes the pages for written, and may drop them, though they are the only copy.
func (v *view) redirty(from, to int64) {
	page := int64(os.Getpagesize())
	for at := from; at < to; at += page - at%page {
		cpu.Touch(&v.Data[at-at%page])
	}
}
