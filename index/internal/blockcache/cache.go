package blockcache

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// Cache reads a File through a Pool. It holds a context, so that the code of a lookup
// need not pass one along.
type Cache struct {
	*File
	pool      *Pool
	ctx       context.Context
	readAhead uint64
	versions  *versions // that Raw has met, in a scan
}

const (
	wholeRegion = 640 << 10 // a region up to this size comes in one read
	regionPiece = 32 << 10  // and a larger one in these
	parallel    = 16        // reads of one GetMany
)

// With returns the same cache, for calls that end when ctx does.
func (c *Cache) With(ctx context.Context) *Cache {
	bound := *c
	bound.ctx = ctx
	return &bound
}

// ForScan returns a cache for one goroutine that reads the whole file. It reads far ahead, into
// a pool of its own, and so evicts nothing that lookups need.
func (c *Cache) ForScan(budget uint64) *Cache {
	return &Cache{File: c.File, pool: NewPool(budget, 1), ctx: c.ctx, readAhead: blocks.LongestRead, versions: new(versions)}
}

// Budget returns how many bytes the cache may hold.
func (c *Cache) Budget() uint64 { return c.pool.budget }

func (c *Cache) get(id uint64) []byte    { return c.pool.get(key{c.File, id}) }
func (c *Cache) put(id uint64, b []byte) { c.pool.put(key{c.File, id}, b) }

// cached returns a range if all its blocks are here.
func (c *Cache) cached(from, to uint64) (b []byte, ok bool) {
	for block := from / blockSize; block*blockSize < to; block++ {
		data := c.get(block)
		if data == nil {
			return nil, false
		}
		start, end := c.Body.Range(block)
		part := data[max(from, start)-start : min(to, end)-start]
		if to <= end && b == nil {
			return part, true
		}
		b = append(b, part...)
	}
	return b, true
}

// Has reports whether Read is sure not to wait.
func (c *Cache) Has(from, to uint64) bool {
	_, ok := c.cached(from, to)
	return ok
}

// Read returns a range of the body, checked. If it must wait for that, it takes the bytes
// up to ahead along. Damage elsewhere is no concern of this read.
func (c *Cache) Read(from, to, ahead uint64) ([]byte, error) {
	if err := c.ctx.Err(); err != nil {
		return nil, err
	}
	if b, ok := c.cached(from, to); ok {
		return b, nil
	}
	runs, err := c.load(c.widen(blocks.Span{From: from, To: max(to, ahead)}), blocks.Span{From: from, To: to})
	if err != nil {
		return nil, err
	}
	parts := make([][]byte, len(runs))
	for i, r := range runs {
		for _, block := range r.unsound {
			if block*blockSize < to && from < (block+1)*blockSize {
				return nil, cmp.Or(r.cause, c.Mismatch(block))
			}
		}
		parts[i] = r.data[max(from, r.From)-r.From : min(to, r.To)-r.From]
	}
	if len(parts) == 1 {
		return parts[0], nil
	}
	return slices.Concat(parts...), nil
}

// widen returns what to read for a range. The regions that every lookup needs come in large
// pieces, so that later ones read less.
func (c *Cache) widen(s blocks.Span) blocks.Span {
	s.To = min(max(s.To, s.From+c.readAhead), c.Body.To)
	for _, r := range c.Hot {
		if s.From < r.From || s.From >= r.To {
			continue
		}
		if r.To-r.From <= min(wholeRegion, c.pool.share/4) {
			return blocks.Span{From: r.From, To: max(r.To, s.To)}
		}
		piece := min(regionPiece, format.RoundUp(c.pool.share/32, blockSize))
		return blocks.Span{From: max(s.From/piece*piece, r.From), To: max(min(format.RoundUp(s.To, piece), r.To), s.To)}
	}
	return s
}

// Fetch merges ranges that lie close, and reads a few at a time.
func (c *Cache) Fetch(spans []blocks.Span) error {
	for i := range spans {
		spans[i] = c.widen(spans[i])
	}
	merged := blocks.Merge(spans)

	var next atomic.Int64
	var failure atomic.Pointer[error]
	var wg sync.WaitGroup
	for range min(parallel, len(merged)) {
		wg.Go(func() {
			for i := next.Add(1) - 1; i < int64(len(merged)) && failure.Load() == nil; i = next.Add(1) - 1 {
				runs, err := c.load(merged[i], merged[i])
				for _, r := range runs {
					err = cmp.Or(err, r.cause)
				}
				if err != nil {
					failure.CompareAndSwap(nil, &err)
				}
			}
		})
	}
	if wg.Wait(); failure.Load() != nil {
		return *failure.Load()
	}
	return nil
}

// Raw returns any range of the file as it is now, unchecked.
func (c *Cache) Raw(from, to uint64) ([]byte, error) {
	r, err := c.readAlone(c.ctx, blocks.Span{From: from, To: to})
	if err == nil && c.versions != nil {
		*c.versions = c.versions.with(r.version)
	}
	return r.data, err
}

// ReadAt is Raw as an io.ReaderAt, but spares a read for what came with the header.
func (c *Cache) ReadAt(p []byte, offset int64) (n int, err error) {
	s := blocks.Span{From: min(uint64(offset), c.size), To: min(uint64(offset)+uint64(len(p)), c.size)}
	b := c.inStart(s)
	if b == nil {
		b, err = c.Raw(s.From, s.To)
	}
	if n = copy(p, b); err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

// CheckSame returns ErrChanged if the origin now has the header of another file.
func (c *Cache) CheckSame() error {
	_, err := c.isVersion(c.ctx, "")
	return err
}

// Explain returns err, unless that is damage which a scan saw only because Raw gave it bytes
// of another file.
func (c *Cache) Explain(err error) error {
	if !errors.Is(err, errs.ErrCorrupt) {
		return err
	}
	return cmp.Or(c.cause(c.ctx, *c.versions...), err)
}
