package remote

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

// file is one version of what a server has at its URL.
type file struct {
	*server
	version
	header string // of the index, which tells files apart when the server does not

	// start came with the version, and answers the first read only.
	start atomic.Pointer[[]byte]
}

// version is what a reply says of the whole file.
type version struct {
	size           int64
	etag, modified string // if given
}

// matches compares what both have. An ETag may turn weak on its way through a CDN.
func (v version) matches(other version) bool {
	switch {
	case v.size != other.size:
		return false
	case v.etag != "" && other.etag != "":
		return strings.TrimPrefix(v.etag, "W/") == strings.TrimPrefix(other.etag, "W/")
	}
	return v.modified == other.modified || v.modified == "" || other.modified == ""
}

// pin has the server refuse another version. A weak ETag never passes If-Match.
func (v version) pin(h http.Header) {
	if strings.HasPrefix(v.etag, `"`) {
		h.Set("If-Match", v.etag)
	}
}

func (s *server) open(ctx context.Context) (*file, error) {
	start := make([]byte, static.FirstRead)
	v, err := s.get(ctx, start, 0, nil)
	if err != nil {
		return nil, err
	}
	start = start[:min(v.size, static.FirstRead)]
	f := &file{server: s, version: v, header: string(start[:min(len(start), format.HeaderSize)])}
	f.start.Store(&start)
	return f, nil
}

// ReadAt implements io.ReaderAt.
func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	if rest := f.size - offset; rest < int64(len(p)) {
		p, err = p[:max(rest, 0)], io.EOF
	}
	if start := f.start.Swap(nil); start != nil && offset == 0 && len(p) <= len(*start) {
		return copy(p, *start), err
	}
	if len(p) > 0 {
		if _, err := f.get(context.Background(), p, offset, &f.version); err != nil {
			return 0, err
		}
	}
	return len(p), err
}

// Reopen implements static.Reopener.
func (f *file) Reopen(ctx context.Context) (static.Reopener, int64, error) {
	next, err := f.open(ctx)
	if err != nil {
		return nil, 0, err
	}
	if next.version == f.version && next.header == f.header {
		return f, f.size, nil
	}
	return next, next.size, nil
}
