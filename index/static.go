package index

import (
	"context"
	"errors"
	"io"
	"iter"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Static is an open static index. [Reader] describes its methods.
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

// FromReaderAt opens a static index of the given size that is read through r, as lookups
// need it, into a cache of Options.CacheBytes. r must allow parallel calls, as
// [io.ReaderAt] says, and its bytes must not change. Close does not close it.
//
// Every block is checked each time that it is read, whatever the options say. An error
// from r comes back as itself, and the next call tries again.
func FromReaderAt(r io.ReaderAt, size int64, opts *Options) (*Static, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if r == nil || size < 0 {
		return nil, errors.New("FromReaderAt needs a reader, and a size that is not negative")
	}
	s := new(Static)
	return opened(s, s.inner.OpenReaderAt(r, size, o.forStatic()))
}

// Reload moves the handle to the file that is now at its path, if that is a new
// one and passes Verify. Otherwise the old file goes on serving. Lookups never
// wait or fail: those under way finish on the old file, which is then released.
func (s *Static) Reload(ctx context.Context) (changed bool, err error) { return s.inner.Reload(ctx) }

// Get implements [Reader].
func (s *Static) Get(key []byte) (value []byte, found bool, err error) { return s.inner.Get(key) }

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

// All implements [Reader].
func (s *Static) All() iter.Seq2[Entry, error] { return entriesFrom(s.inner.All()) }

// Len implements [Reader].
func (s *Static) Len() int { return s.inner.Len() }

// Verify implements [Reader]. It checks every checksum, and that each key
// reaches its own slot.
func (s *Static) Verify(ctx context.Context) error { return s.inner.Verify(ctx) }

// Close implements [Reader].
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
