package table

import (
	"errors"
	"fmt"
	"io/fs"
	"runtime/debug"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// writer is the part of a Table that changes the file. This file has its life
// cycle: opening, the first change and closing.
//
// reader.mu guards everything but flushing.
type writer struct {
	reader *reader
	view   *view
	keyMap keyMap // the view's, always checked
	header header
	totals totals
	room   uint64 // the log can reach this far without reserving more
	ready  uint64 // and this far without a page fault
	huge   uint64 // and this far in huge pages
	sent   uint64 // the disk has been told of this much

	// mapped has the pins of each view that may still be mapped.
	mapped []*pin.Count

	// failed is set when the file may no longer be what the writer thinks it is.
	failed error
	// halfWritten is set from the first byte of a write to the last.
	halfWritten bool
	// compactAt is the least dead bytes worth a compaction.
	compactAt uint64

	// Writes are numbered across files, so that a flush can tell whose it covers.
	written, durable uint64
	// flushing is held during a flush, which writes do not wait for. It comes
	// before reader.mu.
	flushing sync.Mutex
}

func (t *Table) startWriter(v *view, opts Options) {
	t.opts, t.writer = opts, &writer{reader: &t.reader}
	t.writer.adopt(v)
}

// adopt makes the writer start from the header of a newly mapped file.
func (w *writer) adopt(v *view) {
	w.header, w.totals, w.room = v.header, v.totals, v.totals.end
	w.ready, w.huge, w.sent = 0, 0, v.totals.end
	// Compaction rewrites the slots too, so it has to free more than a trifle.
	w.compactAt = max(1<<20, 2*uint64(len(v.slots)))
	w.reader.file = v.file
	w.setView(v)
}

func (w *writer) setView(v *view) {
	w.view, w.keyMap = v, v.checked()
	w.reader.install(v)
	// Last, so as not to keep the view just freed, and its addresses with it.
	w.mapped = append(slices.DeleteFunc(w.mapped, (*pin.Count).Freed), v.Pins)
}

func mapForWriting(f *file.File, opts Options) (*view, error) {
	h, err := readHeader(f, f.Name())
	if err != nil {
		return nil, err
	}
	// The last writer may have been killed between a rename and this sync. Where
	// the directory is closed to writers, none has renamed.
	if err := f.SyncDir(); err != nil && !errors.Is(err, fs.ErrPermission) {
		return nil, err
	}
	return mapFile(f, h, opts)
}

// locked runs fn with the writer to itself, guarded.
func (t *Table) locked(fn func(w *writer) error) error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	return t.writer.locked(fn)
}

func (w *writer) locked(fn func(w *writer) error) (err error) {
	w.reader.mu.Lock()
	defer w.unlock(&err)
	if err := w.usable(); err != nil {
		return err
	}
	defer w.view.Guard(debug.SetPanicOnFault(true), &err)
	return fn(w)
}

func (t *Table) errNoWriter() error {
	if v := t.current.Load(); v != nil {
		return errs.Named(v.Path, errs.ErrReadOnly)
	}
	return errs.ErrClosed
}

func (w *writer) unlock(err *error) {
	if w.halfWritten {
		w.halfWritten = false
		_ = w.fail(*err) // it is on its way to the caller
	}
	w.reader.mu.Unlock()
}

func (w *writer) usable() error {
	if w.reader.current.Load() == nil {
		return errs.ErrClosed
	}
	return w.failed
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

// goLive tells readers, here and then elsewhere, to follow the board.
func (w *writer) goLive() {
	v := *w.view // the same mapping and the same pins
	v.live, v.header = true, w.header
	w.view = &v
	w.reader.current.Store(&v)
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

// close marks the file clean, unless the writer has failed, and unmaps it.
func (w *writer) close() error {
	v := w.view
	// The caller may keep the handle, which must not keep the addresses.
	defer func() { w.view, w.mapped = nil, nil }()
	if w.failed != nil || !v.live {
		return errors.Join(w.failed, v.retire())
	}
	if err := errors.Join(v.Guarded(w.markClean), v.retire()); err != nil {
		return w.fail(err)
	}
	return v.cutLog(w.totals.end)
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
