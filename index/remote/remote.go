// Package remote opens a static index at an HTTP or HTTPS URL, and reads only the ranges
// that lookups need. Any server that honours Range will do: S3, GCS, a CDN or nginx.
//
// It uses GET alone, since a signed URL allows one method. No error shows the query or the
// password of a URL, or the value of a header in [Options].
package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/errs"
)

// ErrChanged means that the server has another file than the one that was opened. What is
// cached still answers, from the old file. [index.Static.Reload] moves to the new one.
var ErrChanged = errs.ErrChanged

// Options configure [Open]. A nil *Options and the zero value both mean the defaults.
type Options struct {
	// Client makes the requests. The default is like [http.DefaultClient], and keeps
	// enough idle connections for GetMany.
	Client *http.Client
	// Header goes with each request, but not along a redirect to another scheme, host or port.
	Header http.Header
	// CacheBytes is as in [index.Options].
	CacheBytes int64
	// Timeout limits each try of a request, and as much again is allowed for each 8 MiB
	// that it reads. The default is 15 seconds.
	Timeout time.Duration
}

// Open opens the static index at a URL, with one request. ctx is for that request alone.
//
// A request is tried up to four times, after a broken connection, a timeout, or a status
// of 429 or 5xx. A status of 404 matches [io/fs.ErrNotExist], and 401 or 403 [io/fs.ErrPermission].
//
// Reload on the result does not verify the new file first, which would be to fetch it all.
func Open(ctx context.Context, rawURL string, opts *Options) (*index.Static, error) {
	o := *cmp.Or(opts, new(Options))
	u, err := url.Parse(rawURL)
	switch {
	case err != nil: // whose text has the URL
		return nil, errors.New("the URL is malformed")
	case u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		return nil, errors.New("the URL needs a host, after http:// or https://")
	case o.Timeout < 0:
		return nil, fmt.Errorf("a timeout of %v is negative", o.Timeout)
	}
	f, err := newServer(u, o).open(ctx)
	if err != nil {
		return nil, err
	}
	return index.FromReaderAt(f, f.size, &index.Options{CacheBytes: o.CacheBytes})
}
