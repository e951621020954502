package index

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// Table is an open table. [Reader] describes its reading methods, which take no
// lock and see every write that returned before they began, in any process.
//
// A write that has returned survives the death of the process. A write followed
// by Sync or Close survives a power cut. After either, the table holds some
// prefix of the writes, with each batch whole or absent.
//
// A write that fails has no effect, unless the error is from the disk or from
// damage met halfway. Then the handle refuses further writes, and the table
// recovers when it is next opened.
type Table struct {
	current atomic.Pointer[tableView] // nil once closed
	writer  *writer                   // nil if read-only
	opts    Options

	// mu is held by whoever changes current or file, and by every write.
	mu   sync.Mutex
	file *file.File
}

var _ Reader = (*Table)(nil)

// Create makes an empty table and opens it for writing. If the path is taken it
// returns an error that matches [fs.ErrExist].
func Create(path string, opts *Options) (*Table, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if o.ReadOnly {
		return nil, named(path, ErrReadOnly)
	}
	if _, err := os.Stat(path); err == nil { // spare the work; PublishNew decides
		return nil, &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
	}
	f, h, err := draftTable(file.At(path), newTableHeader(o.Hash, 0, uint64(o.Capacity), o.AutoGrow), nil)
	if err != nil {
		return nil, err
	}
	v, err := readyDraft(f, h, o)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	if err = f.PublishNew(); err == nil {
		err = f.SyncDir()
	}
	if err != nil {
		return nil, errors.Join(err, v.free(), f.Close())
	}
	return newTableWriter(v, o), nil
}

// OpenTable opens a table, for writing unless the options say ReadOnly. There
// can be one writer at a time, and a second gets [ErrLocked] at once.
//
// If the last writer did not close the table, its slots are rebuilt from the log,
// which takes time in proportion to it. A read-only handle does that in private
// memory, and only if no writer has the table now. If the disk failed to store the
// last writes, a writer also copies the table, as [Table.Compact] does.
func OpenTable(path string, opts *Options) (*Table, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if o.ReadOnly {
		f, _, err := openFile(file.Place.Open, file.At(path), KindTable)
		if err != nil {
			return nil, err
		}
		return newTableReader(f, o)
	}
	f, err := lockTable(file.At(path))
	if err != nil {
		return nil, err
	}
	return openTableWriter(f, o)
}

// OpenOrCreate opens the table at path, or creates it. When processes race, one
// table results, and those that do not get its lock get [ErrLocked].
func OpenOrCreate(path string, opts *Options) (*Table, error) {
	t, err := OpenTable(path, opts)
	if !errors.Is(err, fs.ErrNotExist) || opts != nil && opts.ReadOnly {
		return t, err
	}
	if t, err = Create(path, opts); !errors.Is(err, fs.ErrExist) {
		return t, err
	}
	return OpenTable(path, opts)
}

// newTableReader takes over f, and closes it on failure.
func newTableReader(f *file.File, opts Options) (*Table, error) {
	t := &Table{opts: opts, file: f}
	if err := t.attach(); err != nil {
		return nil, errors.Join(err, t.file.Close())
	}
	return t, nil
}

// attach gives a read-only handle a view of what is at its path now.
func (t *Table) attach() error {
	for {
		if replaced, err := superseded(t.file); err != nil {
			return err
		} else if replaced {
			f, _, err := openFile(file.Place.Open, t.file.Place(), KindTable)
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

// install makes v the current view, and retires the one before.
func (t *Table) install(v *tableView) {
	if old := t.current.Swap(v); old != nil && !old.pins.Retired() {
		_ = old.retire() // a failed unmap costs address space, not data
	}
}

// pin returns the current view, or nil if the handle is closed.
func (t *Table) pin() (*tableView, *pin.Pin) {
	for {
		v := t.current.Load()
		if v == nil {
			return nil, nil
		}
		if p := v.tryPin(); p != nil {
			return v, p
		}
		if !file.ReplacesOpenFiles {
			t.awaitWriter() // which may have let go of the file to replace it
		}
	}
}

func (t *Table) awaitWriter() {
	t.mu.Lock()
	defer t.mu.Unlock()
}

// errStale makes a read start again. It never reaches the caller.
var errStale = errors.New("stale view")

// confirm returns err, the outcome of a read from v, or errStale if the read
// must be done again on a newer view. A read that Close overtook does not count:
// the next writer may have been rebuilding the slots under it.
func (t *Table) confirm(v *tableView, err error) error {
	now := t.current.Load()
	if now == nil || v.follows && v.outdated() || err != nil && (now != v || v.follows && v.outgrown()) {
		return errStale
	}
	return err
}

// refresh moves the handle on from a stale view.
func (t *Table) refresh(stale *tableView) error {
	if !stale.follows {
		return nil // the writer has done it
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current.Load() != stale {
		return nil
	}
	return t.attach()
}

// Close implements [Reader]. For a writer it also makes every write durable,
// marks the table clean and releases the lock, which it does even if it fails.
func (t *Table) Close() error {
	if w := t.writer; w != nil {
		w.flushing.Lock()
		defer w.flushing.Unlock()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.current.Swap(nil)
	switch {
	case v == nil:
		return nil
	case t.writer != nil:
		return errors.Join(t.writer.close(), t.file.Close())
	}
	return errors.Join(v.retire(), t.file.Close())
}
