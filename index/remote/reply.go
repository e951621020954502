package remote

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/errs"
)

var (
	contentRange = pattern(`^(?i:bytes) (\d{1,18})-(\d{1,18})/(\d{1,18})$`)
	// compression finds the encodings that change the bytes. Stores also repeat whatever an
	// upload said, such as aws-chunked, over plain bytes; the checksums will judge those.
	compression = pattern(`(?i)\b(gzip|deflate|br|zstd|compress|dcb|dcz)\b`)

	errChanged       = fmt.Errorf("%w; reload it, or open it again", ErrChanged)
	errIgnoresRanges = errors.New("the server ignores ranges, and would send the whole file; turn on Range requests, or download the file")
)

// pattern compiles on first use, so that a program which opens no URL starts no slower.
func pattern(text string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(text) })
}

// check compares the head of a reply with what was asked. For a range, it returns the offset
// at which the body ends.
func (f *fetch) check(reply *http.Response) (end int64, err error) {
	h, status := reply.Header, reply.StatusCode
	switch encoding := compression().FindString(strings.Join(h.Values("Content-Encoding"), ",")); {
	case status == http.StatusRequestedRangeNotSatisfiable:
		return 0, f.setSize(0)
	case status != http.StatusOK && (status != http.StatusPartialContent || f.whole):
		return 0, refusal(reply)
	case encoding != "":
		return 0, fmt.Errorf("the server sends the file encoded as %q, in which a range means nothing; have it sent as it is", encoding)
	case status == http.StatusOK:
		return 0, f.checkWhole(reply.ContentLength)
	}

	parts := contentRange().FindStringSubmatch(h.Get("Content-Range"))
	if parts == nil {
		return 0, fmt.Errorf("the reply's Content-Range, %.60q, does not give one range and the size of the file", h.Get("Content-Range"))
	}
	number := func(i int) int64 { n, _ := strconv.ParseInt(parts[i], 10, 64); return n } // 18 digits fit
	from, end := number(1), number(2)+1
	switch err := f.setSize(number(3)); {
	case err != nil:
		return 0, err
	case from != f.next() || end <= from || end > min(f.to, f.size): // it may end early
		return 0, fmt.Errorf("the server sent the range %d-%d, and not the %d bytes at %d", from, end-1, f.to-f.next(), f.next())
	case reply.ContentLength >= 0 && reply.ContentLength != end-from:
		return 0, fmt.Errorf("the reply has %d bytes, and its range %d", reply.ContentLength, end-from)
	}
	return end, nil
}

func (f *fetch) setSize(size int64) error {
	if f.size != unknownSize && f.size != size {
		return errChanged
	}
	f.size = size
	return nil
}

// longestWhole is the size up to which the whole file will do in place of a range.
func (f *fetch) longestWhole() int64 {
	if f.whole || f.from == 0 && f.to > blockcache.FirstRead {
		return f.to
	}
	return blockcache.FirstRead
}

func (f *fetch) checkWhole(size int64) error {
	switch {
	case size <= f.longestWhole():
		return nil
	case f.whole:
		return fmt.Errorf("%w: it has over %d bytes", errs.ErrTooLarge, f.to)
	}
	return errIgnoresRanges
}

// readBody adds the body of a reply that has passed check to f.data.
func (f *fetch) readBody(reply *http.Response, end int64) (err error) {
	switch reply.StatusCode {
	case http.StatusOK:
		return f.readWhole(reply)
	case http.StatusRequestedRangeNotSatisfiable:
		return nil
	}
	if v := versionOf(reply.Header); len(f.data) == 0 {
		f.version = v
	} else if v != f.version {
		f.version = "several"
	}
	had, size := len(f.data), int(end-f.from)
	if f.data, err = f.fill(f.data, reply.Body, size); len(f.data) < size {
		return cutShort(err)
	}
	if extra, _ := reply.Body.Read(make([]byte, 1)); extra > 0 { // the read also frees the connection
		f.data = f.data[:had]
		return errors.New("the reply is longer than its range")
	}
	return nil
}

func (f *fetch) readWhole(reply *http.Response) error {
	all, err := f.fill(nil, reply.Body, int(f.longestWhole())+1)
	if err != nil && err != io.EOF { //nolint:errorlint // a wrapped one is no clean end
		return cutShort(err)
	}
	size := int64(len(all))
	if err := f.checkWhole(size); err != nil {
		return err
	}
	if err := f.setSize(size); err != nil {
		return err
	}
	f.data, f.version = all[min(f.from, size):min(f.to, size)], versionOf(reply.Header)
	return nil
}

// fill appends from r until b has size bytes or a read fails. The server has only claimed
// that size, so b grows as the bytes come.
func (f *fetch) fill(b []byte, r io.Reader, size int) (_ []byte, err error) {
	for len(b) < size && err == nil {
		if len(b) == cap(b) {
			b = blockcache.Grow(b, 32<<10, max(size, int(f.to-f.from)))
		}
		var n int
		if n, err = r.Read(b[len(b):min(cap(b), size)]); n > 0 {
			b = b[:len(b)+n]
			f.gate.arrivals.Add(1)
		}
	}
	return b, err
}

func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return broken(fmt.Errorf("the reply was cut short: %w", err))
}

func versionOf(h http.Header) blockcache.Version {
	return blockcache.Version(cmp.Or(h.Get("ETag"), h.Get("Last-Modified")))
}
