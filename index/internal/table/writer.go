package table

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// writer is the part of a Table that changes the file. This file has its life
// cycle: opening, the first change and closing.
//
// reader.mu guards everything but flushing and history.
type writer struct {
	reader *reader
	view   *view
	keyMap keyMap // the view's, always checked
	header header
	totals totals
	room   uint64 // the log can reach this far without reserving more
	ready  uint64 // and this far without a page fault
	huge   uint64 // and this far in huge pages
	asked  uint64 // where the log ended at the last Sync
	prover prover

	// mapped has the pins of each view that may still be mapped.
	mapped []*pin.Count

	// failed is set when the file may no longer be what the writer thinks it is.
	failed error
	// lost is why the handle closed itself, without a sync. It is kept until Close reports it.
	lost error
	// halfWritten is set from the first byte of a write to the last.
	halfWritten bool

	// Writes are numbered across files, so that a flush can tell whose it covers.
	written, durable uint64
	// flushing has one token, which is taken for a flush. Writes do not wait for it, and
	// it comes before reader.mu.
	flushing     chan struct{}
	flushStarted bool // in the background
	// reserving is held while room is reserved, which on some systems writes zeros that no
	// record may overtake. It comes after reader.mu.
	reserving sync.Mutex

	job        atomic.Pointer[job] // Info reads it without the lock
	overdue    bool                // a job was due when the file was opened
	retryAt    time.Time           // no job starts unasked before this
	retryAfter time.Duration
	history    history

	running []chan struct{} // each is closed when its background task ends
	tidied  chan struct{}   // is closed once no file of a dead process is being removed
	closing bool
}

func (t *Table) startWriter(v *view, opts Options) {
	t.opts, t.writer = opts, &writer{reader: &t.reader, flushing: make(chan struct{}, 1), tidied: make(chan struct{})}
	close(t.writer.tidied)
	t.writer.endFlush()
	t.writer.adopt(v)
}

// adopt makes the writer start from the header and totals of a newly mapped file.
func (w *writer) adopt(v *view) {
	w.header, w.totals, w.room = v.header, v.totals, v.totals.end
	w.ready, w.huge, w.asked = 0, 0, v.totals.end
	w.prover, w.overdue = prover{seed: v.header.Salt, digest: v.header.Digest}, false
	w.reader.file = v.file
	w.setView(v)
}

func (w *writer) setView(v *view) {
	w.view, w.keyMap = v, v.checked()
	if w.keyMap.prover = &w.prover; w.prover.board != nil {
		w.prover.board = v.board
	}
	w.reader.install(v)
	// Last, so as not to keep the view just freed, and its addresses with it.
	w.mapped = append(slices.DeleteFunc(w.mapped, (*pin.Count).Freed), v.Pins)
}

// retiring is a view that the writer has left, kept until there is time to unmap it. That is
// slow, and so is freeing the blocks of a file, so no write and no read should be left with it.
type retiring struct {
	view *view
	pin  *pin.Pin   // nil if the view has gone already
	file *file.File // if that has been replaced too
}

// retire comes before the writer moves on from v.
func retire(v *view) *retiring { return &retiring{view: v, pin: v.TryPin()} }

func (r *retiring) close() {
	if r.pin != nil {
		r.view.Pins.Release(r.pin)
	}
	if r.file != nil {
		_ = r.file.Close() // it has no name, and all of it is in the new file
	}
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
		return cmp.Or(w.lost, errs.ErrClosed)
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

// resetBoard makes the board agree with the writer, at the start of a life.
func (w *writer) resetBoard() {
	w.view.board.restore(&w.header, w.totals)
	w.prover.start(w.view, &w.header, w.totals)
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
		w.history.refusal.Store(new(w.failed))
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
	if err := v.mapping.Sync(slotsOffset, int64(v.logOffset)); err != nil {
		return err
	}
	// A clean board has no proof. It goes only now, since a kill may well come during that sync.
	h.Synced, h.Digest = w.totals.end, w.prover.digest
	v.board.restore(h, w.totals)
	v.board.epoch().Bump()
	if err := v.mapping.Sync(boardOffset, slotsOffset); err != nil {
		return err
	}
	h.Clean, h.Keys, h.DeadBytes = true, w.totals.keys, w.totals.dead
	h.Epoch, h.Shifts = v.board.epoch().Load(), v.board.shifts().Load()
	h.Sequence++
	return w.writeHeader()
}
