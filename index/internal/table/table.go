// Package table is the handle of an index that takes puts and deletes. It decides when things
// happen. Packages tablefile and draft know the bytes.
//
// Every handle has a [reader], which takes no lock and follows the table from file to file. A
// handle that writes also has a [writer], which is made of parts that each own their state:
//
//	core        the file, the lock that guards it, and the handle's state
//	background  the tasks that Close waits for
//	budget      how much of the disk the table may take
//	pageCache   the size of the pages that writes go to
//	logSpace    disk blocks after the log
//	flusher     which writes are durable
//	jobRunner   growth and compaction
//	reaper      the removal of expired keys
//
// A part uses only those above it in this list. The reaper writes as a caller would, through write.go.
//
// # Locks
//
// They are taken in this order:
//
//  1. reaper.turn, while one span of the log is reaped.
//  2. flusher.turn, for the length of a sync. Writes do not wait for it.
//  3. reader.mu, for each write, and to change the view. It guards every field of the writer's
//     parts that does not say otherwise. Nothing waits for a task while it holds this.
//  4. logSpace.extending, while the file is extended.
package table

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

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
	if _, err := os.Stat(path); err == nil { // spare the work; the rename decides
		return &fs.PathError{Op: "create", Path: path, Err: fs.ErrExist}
	}
	if err := checkNew(path, &opts); err != nil {
		return err
	}
	v, err := draft.Create(opts.at(path), opts.Settings, opts.Mapping)
	if err != nil {
		return err
	}
	t.opts = opts.withDefaults()
	t.writer = newWriter(&t.reader, v, resting)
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
		f, _, err := format.Open(opts.at(path).Open, path, format.Table, staticSize)
		if err != nil {
			return err
		}
		return t.OpenReader(f, opts)
	}
	f, err := tablefile.OpenLocked(opts.at(path), staticSize)
	if err != nil {
		return err
	}
	h, err := tablefile.ReadHeader(f, path)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	v, err := tablefile.Map(f, h, opts.Mapping)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	t.opts = opts.withDefaults()
	t.writer = newWriter(&t.reader, v, inherited)
	if err = t.writer.open(); err == nil {
		err = t.preload()
	}
	if err != nil {
		return errors.Join(err, t.abandon())
	}
	return nil
}

// OpenReader takes over f, and closes it on failure.
func (t *Table) OpenReader(f *file.File, opts Options) error {
	t.opts, t.file = opts.withDefaults(), f
	if err := t.attach(); err != nil {
		return errors.Join(err, t.file.Close())
	}
	if err := t.preload(); err != nil {
		return errors.Join(err, t.abandon())
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.watcher = new(alarm)
	t.watch()
	return nil
}

// Close makes a writer's work durable, and frees the file once the calls under way have ended.
func (t *Table) Close() error {
	if t.writer != nil {
		return t.writer.close()
	}
	return t.abandon()
}

// abandon lets go of the table and writes nothing, as the death of the process would.
func (t *Table) abandon() error {
	if t.writer != nil {
		t.writer.endBackground(false)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.writer != nil {
		t.writer.core.state = closed
		t.writer.core.cause.Store(nil)
	}
	if t.watcher != nil {
		t.watcher.clear()
	}
	if v := t.current.Swap(nil); v != nil {
		return errors.Join(v.Retire(), t.file.Close())
	}
	return nil
}

func (t *Table) errNoWriter() error {
	if v := t.current.Load(); v != nil {
		return errs.Named(v.Path, errs.ErrReadOnly)
	}
	return errs.ErrClosed
}

// Sync makes every write so far durable.
func (t *Table) Sync() error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	return t.writer.flusher.sync()
}

// Compact rewrites the table without its dead records.
func (t *Table) Compact(ctx context.Context) error { return t.Resize(ctx, 0) }

// Resize is like Compact, and also sets the capacity, unless that is zero. It is within the limits.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	return t.writer.resize(ctx, uint64(capacity))
}

// DeleteFunc is a compaction that leaves out the entries for which del is true.
func (t *Table) DeleteFunc(ctx context.Context, del func(key, value []byte) bool) (deleted uint64, err error) {
	if t.writer == nil {
		return 0, t.errNoWriter()
	}
	return t.writer.jobs.runNow(ctx, func() request { return request{drop: del} })
}

// Clear is a compaction that leaves out every entry.
func (t *Table) Clear(ctx context.Context) error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	_, err := t.writer.jobs.runNow(ctx, func() request { return request{clear: true} })
	return err
}
