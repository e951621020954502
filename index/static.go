package index

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Static is an open static index. It is safe for concurrent use. [Reader] describes most of its methods.
type Static struct{ inner static.Index }

var _ Reader = (*Static)(nil)

// OpenStatic opens a static index, in a time that does not depend on its size.
func OpenStatic(path string, opts *Options) (*Static, error) {
	f, _, o, err := openFile(path, opts, format.Static)
	if err != nil {
		return nil, err
	}
	s := new(Static)
	return opened(s, s.inner.OpenFile(f, o.forStatic()))
}

// FromBytes opens a static index that is already in memory, such as an embedded
// file. It does not copy data, which may have any alignment and must not change
// while the index is open.
func FromBytes(data []byte, opts *Options) (*Static, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	s := new(Static)
	return opened(s, s.inner.OpenBytes(data, o.forStatic()))
}

// FromReaderAt opens a static index of the given size without mapping it. Lookups read the
// blocks that they need from r, and keep them in a cache of Options.CacheBytes. Goroutines that
// need the same block share one read. r must allow parallel calls, as [io.ReaderAt] requires,
// and its bytes must not change. Close does not close r.
//
// Every block is checked each time it is read, even with Options.SkipChecksums. An error from r
// is returned unchanged, and the next call tries again. A panic in r becomes an error, since
// the read may run in another goroutine.
//
// If r has the method
//
//	ReadAtContext(ctx context.Context, p []byte, off int64) (int, error)
//
// it is used in place of ReadAt. Its context has the values of the call that started the read.
// The context is cancelled when every call that shares the read has ended, or on Close. Without
// that method a call still returns when its context ends, and its ReadAt finishes in the background.
func FromReaderAt(r io.ReaderAt, size int64, opts *Options) (*Static, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if r == nil || size < 0 {
		return nil, errors.New("FromReaderAt needs a reader, and a size that is not negative")
	}
	s := new(Static)
	return opened(s, s.inner.OpenReaderAt(context.Background(), r, size, o.forStatic()))
}

// Reload switches the handle to the file that is now at its path or URL, if that is a different
// file, and reports whether it did. After an error the old file goes on serving. Lookups do not
// wait for Reload: those under way finish on the old file, which is then released.
//
// A local file must pass Verify first. A remote file is not verified, because that would fetch
// all of it; each of its blocks is checked when it is read. An index from [FromBytes] or
// [FromReaderAt] cannot be reloaded.
func (s *Static) Reload(ctx context.Context) (changed bool, err error) { return s.inner.Reload(ctx) }

// Get implements [Reader].
func (s *Static) Get(key []byte) (value []byte, found bool, err error) { return s.inner.Get(key) }

// GetContext is like Get, but returns an error that matches ctx.Err() as soon as ctx ends.
// Other calls that wait for the same read are not affected. For a mapped file or [FromBytes],
// it checks ctx once, before the lookup.
func (s *Static) GetContext(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return s.inner.GetContext(ctx, key)
}

// GetAppend implements [Reader].
func (s *Static) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	return s.inner.GetAppend(dst, key)
}

// Has implements [Reader].
func (s *Static) Has(key []byte) (bool, error) { return s.inner.Has(key) }

// View implements [Reader].
func (s *Static) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	return s.inner.View(key, fn)
}

// GetMany implements [Reader]. All answers come from one file, even if
// [Static.Reload] runs meanwhile.
func (s *Static) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errNoCallback
	}
	return s.inner.GetMany(keys, fn)
}

// GetManyContext is like GetMany, but ends with ctx as [Static.GetContext] does. For a mapped
// file or [FromBytes], it checks ctx once for every 1,024 keys.
func (s *Static) GetManyContext(ctx context.Context, keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errNoCallback
	}
	return s.inner.GetManyContext(ctx, keys, fn)
}

// All implements [Reader].
func (s *Static) All() iter.Seq2[Entry, error] { return entriesFrom(s.inner.All()) }

// Len implements [Reader].
func (s *Static) Len() int { return s.inner.Len() }

// Verify implements [Reader]. It checks every checksum, and that each key
// reaches its own slot.
func (s *Static) Verify(ctx context.Context) error { return s.inner.Verify(ctx) }

// Close implements [Reader]. For a remote file it also ends the requests under way, and the
// calls that wait for them return [ErrClosed].
func (s *Static) Close() error { return s.inner.Close() }

// Stats implements [Reader].
func (s *Static) Stats() (Stats, error) {
	inner, err := s.inner.Stats()
	if err != nil {
		return Stats{}, err
	}
	stats, d := statsFrom(&inner), &inner.Detail
	stats.Static = &StaticStats{schemes[d.Scheme], d.Packed, d.Compressed, d.Partitions, d.CellBytes, d.OverflowKeys, d.BitsPerKey, d.MeanDraws, d.BucketSizes}
	return stats, nil
}
