package index

import (
	"context"
	"iter"

	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/table"
)

// Table is an open table. [Reader] describes its reading methods, which take no
// lock and see every write that returned before they began, in any process.
//
// A write that has returned survives the death of the process. A write followed
// by Sync or Close survives a power cut. After a kill or a power cut, the table holds
// some prefix of the writes, with each batch whole or absent.
//
// A write that fails has no effect, unless the error is from the disk or from
// damage met halfway. Then the handle refuses further writes, and the table
// recovers when it is next opened.
//
// A table grows and is compacted in the background. If that fails, writes go on for
// as long as they fit, and [Table.Info] has the error. The table keeps a reserve of about an
// eighth of its size, so that deletes still work when its disk is full.
//
// A key can have a deadline, from which on it is absent; see [Table.PutUntil].
type Table struct{ inner table.Table }

var _ Reader = (*Table)(nil)

// Create makes an empty table and opens it for writing. If the path is taken it
// returns an error that matches [fs.ErrExist]. If the empty slots would leave no room
// under Options.MaxBytes, it returns [ErrFull].
func Create(path string, opts *Options) (*Table, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	t := new(Table)
	return opened(t, t.inner.Create(path, o.forTable()))
}

// OpenTable opens a table, for writing unless the options say ReadOnly. There
// can be one writer at a time, and a second gets [ErrLocked] at once.
//
// If the last writer did not close the table, a writer checks its slots against a digest.
// After a kill they normally match. If not, as after a power cut, they are rebuilt from the log,
// which takes time in proportion to its length. A read-only handle does the same in private memory,
// unless a writer has the table open. If the disk failed to store the last writes, a writer also
// copies the table, as [Table.Compact] does.
func OpenTable(path string, opts *Options) (*Table, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	t := new(Table)
	return opened(t, t.inner.Open(path, o.forTable(), staticfile.Size))
}

// OpenOrCreate opens the table at path, or creates it. When processes race, one
// table results, and those that do not get its lock get [ErrLocked].
func OpenOrCreate(path string, opts *Options) (*Table, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	t := new(Table)
	return opened(t, t.inner.OpenOrCreate(path, o.forTable(), staticfile.Size))
}

// Get implements [Reader].
func (t *Table) Get(key []byte) (value []byte, found bool, err error) { return t.inner.Get(key) }

// GetAppend implements [Reader].
func (t *Table) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	return t.inner.GetAppend(dst, key)
}

// Has implements [Reader].
func (t *Table) Has(key []byte) (bool, error) { return t.inner.Has(key) }

// View implements [Reader].
func (t *Table) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	return t.inner.View(key, fn)
}

// GetMany implements [Reader]. It is not a snapshot: writes may land between its
// lookups, and one that fn makes may not be seen by the rest of the call.
func (t *Table) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errNoCallback
	}
	return t.inner.GetMany(keys, fn)
}

// All implements [Reader]. It sees each batch whole or not at all, and takes under 2
// bytes of memory a key if the log has up to 1 KiB a key.
func (t *Table) All() iter.Seq2[Entry, error] { return entriesFrom(t.inner.All()) }

// Len implements [Reader]. It counts expired keys until a writer has removed them.
func (t *Table) Len() int { return t.inner.Len() }

// Verify implements [Reader]. It checks the headers and every record, rebuilds
// the slots in private memory, and checks that each key is reached from its home
// in the file's. A writer may go on meanwhile. In an unclean table without a
// writer the file's slots mean nothing, and are not checked.
func (t *Table) Verify(ctx context.Context) error { return t.inner.Verify(ctx) }

// Close implements [Reader]. For a writer it also makes every write durable,
// marks the table clean and releases the lock. The lock is released even if Close fails.
// It abandons a growth or compaction under way, unless that was already due when
// the table was opened or is a compaction of under 16 MiB. It leaves no goroutine or temporary file.
func (t *Table) Close() error { return t.inner.Close() }

// Stats implements [Reader].
func (t *Table) Stats() (Stats, error) {
	inner, err := t.inner.Stats()
	if err != nil {
		return Stats{}, err
	}
	stats := statsFrom(&inner)
	stats.Table = (*TableStats)(&inner.Detail)
	return stats, nil
}

// Backup writes a compacted copy of the table as it is at one moment, replacing
// whatever is at path. It keeps deadlines, and leaves out expired keys. Writes go on
// meanwhile. It works on a read-only handle too.
func (t *Table) Backup(ctx context.Context, path string) error { return t.inner.Backup(ctx, path) }

// Freeze is like Backup, but builds a static index. That has no deadlines, so its keys never expire.
func (t *Table) Freeze(ctx context.Context, path string, opts *BuildOptions) error {
	return t.inner.Export(ctx, path, func(records mapped.Source) error { return build(ctx, path, opts, records) })
}
