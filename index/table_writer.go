package index

import (
	"bytes"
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
// cycle: opening, recovery, the first change, syncing and closing.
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
	w.mapped = append(slices.DeleteFunc(w.mapped, (*pin.Count).Freed), v.pins)
	w.view, w.core = v, v.checked()
	w.table.install(v)
}

// openTableWriter opens a file that the caller has locked.
func openTableWriter(f *file.File, opts Options) (*Table, error) {
	h, err := readTableHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	// The last writer may have been killed between a rename and this sync. Where
	// the directory is closed to writers, none has renamed.
	if err := f.SyncDir(); err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	v, err := mapTable(f, h, opts)
	if err != nil {
		return nil, err
	}
	t := newTableWriter(v, opts)
	if h.Clean {
		err = f.Announce()
	} else {
		err = v.guarded(t.writer.recover)
	}
	if err != nil {
		return nil, errors.Join(err, v.free())
	}
	return t, nil
}

// recover rebuilds the slots of an unclean file. It may itself be cut off at any
// point, since it changes nothing that it reads.
func (w *writer) recover() (err error) {
	v := w.view
	v.file.RemoveAbandoned()
	w.header.Synced = v.board.synced(&w.header)
	if err := w.markUnclean(); err != nil {
		return err
	}
	v.board.epoch().Bump() // readers, leave the slots
	v.slots.Reset()
	if w.totals, w.room, err = v.recoverInto(&w.core); err != nil {
		return err
	}
	if err := w.clearTail(); err != nil {
		return err
	}
	w.written++ // what the last writer left may not be durable yet
	v.board.restore(&w.header, w.totals)
	if err := v.file.Announce(); err != nil {
		return err
	}
	w.goLive()
	// A copy of the file may have holes past the log. Only now, since a reader that
	// is replaying it may fault, and tries again only if the epoch has changed.
	w.trim()
	return nil
}

// clearTail durably zeroes what follows the last good record. A stale record
// there would come back to life once new ones had filled the gap before it.
func (w *writer) clearTail() error {
	var zeros [blockSize]byte
	for tail := w.core.log.Bytes[w.totals.end:w.room]; len(tail) > 0; {
		n := min(len(tail), len(zeros))
		if !bytes.Equal(tail[:n], zeros[:n]) {
			clear(tail[:n])
		}
		tail = tail[n:]
	}
	// Even if all was zeros: a recovery before this one may have been killed here.
	return w.view.syncLog(w.totals.end, w.room)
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
	w.header.Clean = false
	return w.writeHeader()
}

// goLive tells readers, here and then elsewhere, to follow the board.
func (w *writer) goLive() {
	v := *w.view // the same mapping and the same pins
	v.live, v.header = true, w.header
	w.view = &v
	w.table.current.Store(&v)
	v.board.epoch().Bump()
}

// writeHeader durably replaces the older copy of the header.
func (w *writer) writeHeader() error {
	// The last writer may have been killed before it synced the other copy, and
	// a power cut must not find both in flight.
	if err := w.view.mapping.Sync(0, boardOffset); err != nil {
		return err
	}
	w.header.Sequence++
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

// redirty writes to each page in a range of the log. After a failed
// sync Linux takes the pages for written, and the next writer's sync would
// succeed without them.
func (v *tableView) redirty(from, to uint64) {
	page := uint64(os.Getpagesize())
	for at := v.logOffset + from; at < v.logOffset+to; at += page - at%page {
		cpu.Words(v.data[at-at%page:][:8])[0].Touch()
	}
}

// close marks the file clean, unless the writer has failed, and unmaps it.
func (w *writer) close() error {
	v := w.view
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
	return w.writeHeader()
}
