package remote

import (
	"context"
	"io"
	"net/url"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

// file is what a URL had when it was opened. It refuses a reply of another size. Package
// blockcache tells files of one size apart, by their checksums.
type file struct {
	*route
	size       int64
	header     string // of the index, which covers all its bytes
	ownsClient bool   // or it is one of a set

	// start came with the size, and answers the first read only.
	start atomic.Pointer[fetch]
}

var _ blockcache.Origin = (*file)(nil)

// open asks the URL itself, and so follows its redirects afresh.
func (c *client) open(ctx context.Context, u *url.URL) (*file, error) {
	first := fetch{route: c.routeTo(u), to: blockcache.FirstRead, size: unknownSize}
	if err := first.run(ctx); err != nil {
		return nil, err
	}
	f := &file{route: first.route, size: first.size, header: string(first.data[:min(len(first.data), format.HeaderSize)])}
	f.start.Store(&first)
	return f, nil
}

// ReadRange implements blockcache.Origin.
func (f *file) ReadRange(ctx context.Context, s blocks.Span) ([]byte, blockcache.Version, error) {
	if start := f.start.Swap(nil); start != nil && s.To <= uint64(len(start.data)) {
		return start.data[s.From:s.To], start.version, nil
	}
	part := fetch{route: f.route, from: int64(s.From), to: int64(s.To), size: f.size}
	err := part.run(ctx)
	if err == nil && part.next() < part.to {
		err = io.ErrUnexpectedEOF
	}
	return part.data, part.version, err
}

// ReadAt lets a file pass through index.FromReaderAt, which then prefers ReadRange.
func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	b, _, err := f.ReadRange(context.Background(), blocks.Span{From: uint64(offset), To: uint64(offset) + uint64(len(p))})
	return copy(p, b), err
}

// Name implements static.Reopener.
func (f *file) Name() string { return f.name }

// Reopen implements static.Reopener.
func (f *file) Reopen(ctx context.Context) (static.Reopener, int64, error) {
	next, err := f.open(ctx, f.first.URL)
	if err != nil {
		return nil, 0, err
	}
	if next.size == f.size && next.header == f.header {
		f.adopt(next.route)
		return f, f.size, nil
	}
	return next, next.size, nil
}

// Release implements static.Reopener.
func (f *file) Release() {
	if f.ownsClient {
		f.close()
	}
}
