// Package table is the index that takes puts and deletes: a log of records, which is the
// truth, and slots that are derived from it.
//
// Records never change, a slot is one atomic word, and the log changes before the slots.
// So a reader (reader.go, follow.go) takes no lock and knows nothing of the writer but
// what the board says. The writer (writer.go, put.go, sync.go, recovery.go) keeps the
// order of docs/durability.md, and believes no slot after a crash without proof (proof.go).
// It grows and compacts the table beside its writes (job.go, rewrite.go).
package table

import (
	"errors"
	"io/fs"
	"os"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Options configure a Table. The first three are for a new one.
type Options struct {
	Capacity uint64
	AutoGrow bool
	Family   format.Family

	ReadOnly, SyncWrites, NoAutoCompact, SkipChecksums bool
	Access                                             mapped.Access
}

// Table is an open table, as package index describes it. The zero Table is closed.
type Table struct {
	reader
	writer *writer // nil if read-only
}

// Create makes an empty table and opens it for writing.
func (t *Table) Create(path string, opts Options) error {
	if opts.ReadOnly {
		return errs.Named(path, errs.ErrReadOnly)
	}
	if _, err := os.Stat(path); err == nil { // spare the work; PublishNew decides
		return &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
	}
	f, h, err := draftAt(file.At(path), newHeader(opts.Family, 0, opts.Capacity, opts.AutoGrow), nil)
	if err != nil {
		return err
	}
	v, err := readyDraft(f, h, opts)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	if err = f.PublishNew(); err == nil {
		err = f.SyncDir()
	}
	if err != nil {
		return errors.Join(err, v.free(), f.Close())
	}
	t.startWriter(v, opts)
	return nil
}

// OpenOrCreate is Open, or else Create.
func (t *Table) OpenOrCreate(path string, opts Options, staticSize format.StaticSize) error {
	if err := t.Open(path, opts, staticSize); !errors.Is(err, fs.ErrNotExist) || opts.ReadOnly {
		return err
	}
	if err := t.Create(path, opts); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return t.Open(path, opts, staticSize)
}

// Open opens a table. A writer locks it and, if the last did not close it, recovers it.
// staticSize serves only to name a damaged static index for what it is.
func (t *Table) Open(path string, opts Options, staticSize format.StaticSize) error {
	if opts.ReadOnly {
		f, _, err := format.Open(file.At(path).Open, path, format.Table, staticSize)
		if err != nil {
			return err
		}
		return t.OpenReader(f, opts)
	}
	f, err := lockTable(file.At(path), staticSize)
	if err != nil {
		return err
	}
	v, err := mapForWriting(f, opts)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	t.startWriter(v, opts)
	stored := true
	err = t.locked(func(w *writer) (err error) {
		if w.header.Clean {
			err = f.Announce()
		} else {
			stored, err = w.recover()
		}
		w.overdue = w.totals.keys > w.header.growAt() || w.compactionDue()
		return err
	})
	if err == nil && !stored {
		err = t.leaveFile(path)
	}
	if err == nil {
		err = t.preload()
	}
	if err != nil {
		return errors.Join(err, t.abandon())
	}
	t.writer.awaitTidy()
	return nil
}

// OpenReader takes over f, and closes it on failure.
func (t *Table) OpenReader(f *file.File, opts Options) error {
	t.opts, t.file = opts, f
	if err := t.attach(); err != nil {
		return errors.Join(err, t.file.Close())
	}
	if err := t.preload(); err != nil {
		return errors.Join(err, t.abandon())
	}
	return nil
}

// abandon lets go of the table and writes nothing, as the death of the process would.
func (t *Table) abandon() (err error) {
	if t.writer != nil {
		t.writer.endBackground(false)
	}
	if v := t.current.Swap(nil); v != nil {
		err = v.retire()
	}
	return errors.Join(err, t.file.Close())
}

// Close makes a writer's work durable, and frees the file once the calls under way have ended.
func (t *Table) Close() (err error) {
	if w := t.writer; w != nil {
		w.endBackground(true)
		waitFor(w.flushing)
		defer w.endFlush()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	v := t.current.Swap(nil)
	switch {
	case v == nil:
		if t.writer != nil {
			err, t.writer.lost = t.writer.lost, nil
		}
		return err
	case t.writer != nil:
		return errors.Join(t.writer.close(), t.file.Close())
	}
	return errors.Join(v.retire(), t.file.Close())
}
