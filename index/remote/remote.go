// Package remote opens a static index at an HTTP or HTTPS URL, and reads only the ranges
// that lookups need. It works with any server that honours Range, such as S3, GCS, a CDN or nginx.
//
// Goroutines that need the same bytes share one request. Every block is checked against the
// header that was opened, so mirrors may take turns at one URL, and a lookup fails with
// [ErrChanged] rather than answer from another file.
//
// The package sends only GET requests, because a signed URL allows one method. Its errors never
// show the query or the password of a URL, or the value of a header in [Options].
package remote

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/errs"
)

// ErrChanged means that the server now has a different file from the one that was opened.
// Lookups whose blocks are cached still get the old file's answers. Call [index.Static.Reload]
// to move to the new file.
var ErrChanged = errs.ErrChanged

// Options configure [Open]. A nil *Options and the zero value both mean the defaults.
type Options struct {
	// Client makes the requests. By default each index has its own copy of
	// [http.DefaultTransport], which keeps its connections for reuse until the index is closed.
	// Pass one Client to share connections among several indexes.
	Client *http.Client
	// Header is sent with each request, except after a redirect to another scheme, host or port.
	Header http.Header
	// CacheBytes limits how much of the file is kept in memory, as in [index.Options].
	CacheBytes int64
	// Timeout is how long a request may go without receiving a byte before it is tried again.
	// It does not limit a transfer that is slow but moving; a context does that. The default
	// is 15 seconds.
	Timeout time.Duration
}

// Open opens the static index at a URL, normally with one request. ctx applies only to opening.
// To put a deadline on a lookup, use [index.Static.GetContext] or [index.Static.GetManyContext].
// Closing the index ends all its requests.
//
// After a broken connection, a timeout, or a status of 408, 429 or 5xx, the bytes that are still
// missing are requested again. A call fails once four tries in a row have brought nothing. A server
// that answers 429 or 503 is sent fewer requests. If the URL redirects, later requests go straight
// to the target until it fails.
//
// The error for a missing file matches [io/fs.ErrNotExist], and the error for refused or expired
// credentials matches [io/fs.ErrPermission].
//
// Reload does not verify a remote file before it moves to it, because that would fetch all of it.
func Open(ctx context.Context, rawURL string, opts *Options) (*index.Static, error) {
	u, err := parseURL(rawURL)
	if err != nil {
		return nil, err
	}
	c, err := newClient(opts)
	if err != nil {
		return nil, err
	}
	return c.openAlone(ctx, u, cmp.Or(opts, new(Options)).CacheBytes)
}

// openAlone opens an index that takes the client over. It closes the client on failure.
func (c *client) openAlone(ctx context.Context, u *url.URL, cacheBytes int64) (s *index.Static, err error) {
	f, err := c.open(ctx, u)
	if err == nil {
		f.ownsClient = true
		stop := context.AfterFunc(ctx, c.close) // a damaged header takes more requests
		if s, err = index.FromReaderAt(f, f.size, &index.Options{CacheBytes: cacheBytes}); !stop() {
			s, err = nil, errs.Named(f.name, ctx.Err())
		}
	}
	if err != nil {
		c.close()
	}
	return s, err
}
