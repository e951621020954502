package static

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Reopener is an io.ReaderAt that has a name, and a successor for Reload.
type Reopener interface {
	io.ReaderAt
	Name() string
	// Reopen returns the file that now has the name, or itself if nothing has changed.
	Reopen(ctx context.Context) (r Reopener, size int64, err error)
	// Release frees what the reader and its successors hold. Close calls it, on the first of them.
	Release()
}

// scanBudget is the size of the cache that a scan makes for itself.
const scanBudget = 16 << 20

// reading is the part of an Index that only a file behind an io.ReaderAt needs.
type reading struct {
	pool *blockcache.Pool
	open context.Context // ends on Close, and with it the reads of every file that the index has had
	end  func()
}

// OpenReaderAt reads from r as needed. If that is a Reopener, Reload works. ctx applies only
// to opening.
func (s *Index) OpenReaderAt(ctx context.Context, r io.ReaderAt, size int64, opts Options) error {
	open, cancel := context.WithCancel(context.Background())
	s.opts, s.reading = opts, &reading{cmp.Or(opts.Pool, blockcache.NewPool(opts.CacheBytes, 1)), open, cancel}
	v, err := s.readView(ctx, r, size)
	if err != nil {
		cancel()
		return err
	}
	if r, ok := r.(Reopener); ok {
		s.reading.end = func() { cancel(); r.Release() }
	}
	s.current.Store(v)
	return nil
}

// reopen is successor for a file that is not mapped. To verify it would be to fetch it
// all, so its blocks are checked only as they are read.
func (s *Index) reopen(ctx context.Context, old *view) (*view, error) {
	var r Reopener
	if old.reader != nil {
		r, _ = old.reader.Reader.(Reopener)
	}
	if r == nil {
		return nil, errors.New("an index from FromBytes or FromReaderAt has no file to reload")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.reading.open, cancel)()
	next, size, err := r.Reopen(ctx)
	if err != nil || next == r {
		return nil, err
	}
	return s.readView(ctx, next, size)
}

// readView opens a file through r, with one read.
func (s *Index) readView(ctx context.Context, r io.ReaderAt, size int64) (*view, error) {
	f, start, err := blockcache.Open(ctx, s.reading.open, r, uint64(size), s.reading.pool)
	if err != nil {
		return nil, err
	}
	v := &view{body: body{View: mapped.NewView("", nil), system: s.opts.System, reader: f, source: f, last: new([8]byte)}}
	if named, ok := r.(Reopener); ok {
		v.Path = named.Name()
	}
	if err := v.readWholeLayout(f.With(ctx), uint64(size), start); err != nil {
		f.Close()
		return nil, err
	}
	f.Shape = blockcache.Shape{
		Path: v.Path, Header: format.Encode(v.Header), Body: v.Body, SumsCRC: v.ChecksumsCRC, Mismatch: v.errMismatch,
		RoutesEnd: v.At.Records, Hot: []blocks.Span{{From: v.At.Directory, To: v.At.Filter}, {From: v.At.Buckets, To: v.At.Resume}},
	}
	v.streak.forever()
	return v, nil
}

// through returns a view of the same file that reads through another of its caches.
func (v *view) through(c *blockcache.Cache) *view {
	other := v.withSource(c)
	other.reader = c
	return other
}

// confirmBuckets reads the buckets of a file that is not mapped, before Stats allocates a byte
// for each. Until they have come, their number is only a claim. It needs a scan's read-ahead.
func (b *body) confirmBuckets() (err error) {
	if b.reader == nil || b.Buckets <= blocks.LongestRead {
		return nil
	}
	if b.Buckets > math.MaxInt32 {
		return errs.Named(b.Path, fmt.Errorf("%w: %d buckets to count in a file that is not mapped", errs.ErrTooLarge, b.Buckets))
	}
	for at := b.At.Buckets; at < b.At.Buckets+b.Buckets && err == nil; at += blocks.LongestRead {
		_, err = b.bytes(at, 1)
	}
	return err
}
