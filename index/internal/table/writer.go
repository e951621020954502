package index

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// writer is the part of a Table that changes the file. This file has its life
// cycle: opening, the first change, syncing and closing.
//
// Table.mu guards everything but flushing.
type writer struct {
	table  *Table
	view   *tableView
	core   core // the view's, always checked
	header tableHeader
	totals totals
	room   uint64 // the log can reach this far without reserving more
	ready  uint64 // and this far without a page fault
	huge   uint64 // and this far in huge pages
	sent   uint64 // the disk has been told of this much

	// mapped has the pins of each view that may still be mapped.
	mapped []*pin.Count

	// failed is set when the file may no longer be what the writer thinks it is.
	failed error
	// midway is set from the first byte of a write to the last.
	midway bool
	// compactAt is the least dead bytes worth a compaction.
	compactAt uint64

	// Writes are numbered across files, so that a flush can tell whose it covers.
	written, durable uint64
	// flushing is held during a flush, which writes do not wait for. It comes
	// before Table.mu.
	flushing sync.Mutex
}

func newTableWriter(v *tableView, opts Options) *Table {
	t := &Table{opts: opts}
	t.writer = &writer{table: t}
	t.writer.adopt(v)
	return t
}

// adopt makes the writer start from the header of a newly mapped file.
func (w *writer) adopt(v *tableView) {
	w.header, w.totals, w.room = v.header, v.totals, v.totals.end
	w.ready, w.huge, w.sent = 0, 0, v.totals.end
	// Compaction rewrites the slots too, so it has to free more than a trifle.
	w.compactAt = max(1<<20, 2*uint64(len(v.slots)))
	w.table.file = v.file
	w.setView(v)
}

func (w *writer) setView(v *tableView) {
	w.view, w.core = v, v.checked()
	w.table.install(v)
	// Last, so as not to keep the view just freed, and its addresses with it.
	w.mapped = append(slices.DeleteFunc(w.mapped, (*pin.Count).Freed), v.pins)
}

// openTableWriter takes over a file that the caller has locked, and closes it on
// failure.
func openTableWriter(f *file.File, opts Options) (*Table, error) {
	v, err := mapForWriting(f, opts)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	t := newTableWriter(v, opts)
	err = t.locked(func(w *writer) error {
		if w.header.Clean {
			return f.Announce()
		}
		return w.recover()
	})
	if err != nil {
		if v := t.current.Swap(nil); v != nil { // recovery may have moved to another file
			err = errors.Join(err, v.retire())
		}
		return nil, errors.Join(err, t.file.Close())
	}
	return t, nil
}

func mapForWriting(f *file.File, opts Options) (*tableView, error) {
	h, err := readTableHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	// The last writer may have been killed between a rename and this sync. Where
	// the directory is closed to writers, none has renamed.
	if err := f.SyncDir(); err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	return mapTable(f, h, opts)
}

// span turns a range of the log into a range of the file.
func (v *tableView) span(from, to uint64) (int64, int64) {
	return int64(v.logOffset + from), int64(v.logOffset + to)
}

// begin readies a clean file for its first change.
func (w *writer) begin() error {
	if w.view.live {
		return nil
	}
	if err := w.markUnclean(); err != nil {
		return w.fail(err)
	}
	w.view.board.restore(&w.header, w.totals)
	w.goLive()
	return nil
}

func (w *writer) markUnclean() error {
	// The last writer may have been killed before it synced the current copy, or
	// that sync may have failed, and a power cut must not find both in flight.
	current := make([]byte, blockSize)
	at := int64(w.header.Sequence%2) * blockSize
	if _, err := w.view.file.ReadAt(current, at); err != nil {
		return err
	}
	if _, err := w.view.file.WriteAt(current, at); err != nil {
		return err
	}
	if err := w.view.mapping.Sync(0, boardOffset); err != nil {
		return err
	}
	w.header.Clean = false
	w.header.Sequence++
	w.header.sign()
	return w.writeHeader()
}

// An unclean header has no use for Shifts, so there a writer notes that it signs its
// announcement. The first release, which does not, voids the note by raising Sequence.

func (h *tableHeader) sign()        { h.Shifts = h.Salt ^ h.Sequence }
func (h *tableHeader) signed() bool { return !h.Clean && h.Shifts == h.Salt^h.Sequence }

// goLive tells readers, here and then elsewhere, to follow the board.
func (w *writer) goLive() {
	v := *w.view // the same mapping and the same pins
	v.live, v.header = true, w.header
	w.view = &v
	w.table.current.Store(&v)
	v.board.epoch().Bump()
}

// writeHeader durably writes the copy of the header that its sequence belongs in.
func (w *writer) writeHeader() error {
	if _, err := w.view.file.WriteAt(w.header.block()); err != nil {
		return err
	}
	return w.view.mapping.Sync(0, boardOffset)
}

// fail makes the handle refuse writes, and returns err.
func (w *writer) fail(err error) error {
	if w.failed == nil {
		w.failed = fmt.Errorf("writes are refused until the table is reopened, after: %w", err)
	}
	return err
}

// Sync makes every write so far durable. Calls that overlap share a flush. If it
// fails, the handle refuses writes from then on.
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
	t := w.table

	t.mu.Lock()
	if w.durable >= upTo {
		t.mu.Unlock()
		return nil
	}
	if err := w.usable(); err != nil {
		t.mu.Unlock()
		return err
	}
	v, p := w.view, w.view.pins.Acquire()
	from, to, written := w.header.Synced, w.totals.end, w.written
	t.mu.Unlock()

	err := v.run(p, func(v *tableView) error { return v.syncLog(from, to) })

	return t.locked(func(w *writer) error {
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

func (v *tableView) syncLog(from, to uint64) error {
	err := v.mapping.Sync(v.span(from, to))
	if err != nil {
		v.redirty(from, to)
	}
	return err
}

// redirty writes to each page in a range of the log. After a failed sync Linux
// takes the pages for written, and may drop them, though they are the only copy.
func (v *tableView) redirty(from, to uint64) {
	page := uint64(os.Getpagesize())
	for at := v.logOffset + from; at < v.logOffset+to; at += page - at%page {
		cpu.Words(v.data[at-at%page:][:8])[0].Touch()
	}
}

// close marks the file clean, unless the writer has failed, and unmaps it.
func (w *writer) close() error {
	v := w.view
	// The caller may keep the handle, which must not keep the addresses.
	defer func() { w.view, w.mapped = nil, nil }()
	if w.failed != nil || !v.live {
		return errors.Join(w.failed, v.retire())
	}
	if err := errors.Join(v.guarded(w.markClean), v.retire()); err != nil {
		return w.fail(err)
	}
	_, end := v.span(0, w.totals.end)
	if err := v.file.Truncate(end); file.ReplacesOpenFiles {
		return err
	}
	return nil // Windows cannot shorten a file that a reader has mapped
}

func (w *writer) markClean() error {
	v, h := w.view, &w.header
	// The log first: only once it is durable may the board say so.
	if err := v.syncLog(h.Synced, w.totals.end); err != nil {
		return err
	}
	w.durable = w.written
	v.board.markSynced(w.totals.end, h.Salt)
	v.board.epoch().Bump()
	if err := v.mapping.Sync(boardOffset, int64(v.logOffset)); err != nil {
		return err
	}
	h.Clean, h.Synced, h.Keys, h.DeadBytes = true, w.totals.end, w.totals.keys, w.totals.dead
	h.Epoch, h.Shifts = v.board.epoch().Load(), v.board.shifts().Load()
	h.Sequence++
	return w.writeHeader()
}
