package remote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

var contentRange = regexp.MustCompile(`^(?i:bytes) (\d{1,18})-(\d{1,18})/(\d{1,18})$`)

// checkReply compares a reply with what was asked, before its body is read. It returns
// the version of the file and the length of the body.
func checkReply(reply *http.Response, offset, size int64, want *version) (got version, n int64, err error) {
	h, status := reply.Header, reply.StatusCode
	got.etag, got.modified = h.Get("ETag"), h.Get("Last-Modified")
	encoding := strings.Join(h.Values("Content-Encoding"), ", ")
	empty := status == http.StatusRequestedRangeNotSatisfiable || status == http.StatusOK && reply.ContentLength == 0
	switch {
	case empty && want == nil:
		return got, 0, nil
	case want != nil && (empty || status == http.StatusPreconditionFailed):
		return got, 0, errChanged
	case status != http.StatusOK && status != http.StatusPartialContent:
		return got, 0, refusal(reply)
	case encoding != "" && !strings.EqualFold(encoding, "identity"):
		return got, 0, fmt.Errorf("the server sends the file encoded as %.20q, in which a range means nothing; have it sent as it is", encoding)
	case status == http.StatusOK:
		return got, 0, errors.New("the server ignores ranges, and would send the whole file; turn on Range requests, or download the file")
	}

	parts := contentRange.FindStringSubmatch(h.Get("Content-Range"))
	if parts == nil {
		return got, 0, fmt.Errorf("the reply's Content-Range, %.60q, does not give one range and the size of the file", h.Get("Content-Range"))
	}
	number := func(i int) int64 { n, _ := strconv.ParseInt(parts[i], 10, 64); return n } // 18 digits fit
	got.size = number(3)
	switch n = min(size, got.size-offset); {
	case want != nil && !want.matches(got):
		return got, 0, errChanged
	case n <= 0 || number(1) != offset || number(2) != offset+n-1:
		return got, 0, fmt.Errorf("the server sent the range %s-%s, and not the %d bytes at %d", parts[1], parts[2], size, offset)
	case reply.ContentLength >= 0 && reply.ContentLength != n:
		return got, 0, fmt.Errorf("the reply has %d bytes, and its range %d", reply.ContentLength, n)
	}
	return got, n, nil
}

var errChanged = fmt.Errorf("%w; reload it, or open it again", ErrChanged)

// statusError is a status that is not one of success.
type statusError struct {
	status int
	code   string // that an object store gave
}

// storeCode finds the one word of an S3 or GCS error. The rest can repeat the signature.
var storeCode = regexp.MustCompile(`<Code>([A-Za-z]{1,40})</Code>`)

func refusal(reply *http.Response) error {
	e := statusError{status: reply.StatusCode}
	body, _ := io.ReadAll(io.LimitReader(reply.Body, 4<<10)) // the status says enough
	if match := storeCode.FindSubmatch(body); match != nil {
		e.code = string(match[1])
	}
	if e.status == http.StatusTooManyRequests || e.status == http.StatusRequestTimeout || e.status >= 500 {
		return passing{e, retryAfter(reply.Header)}
	}
	return e
}

func (e statusError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("the server answers %d %s", e.status, http.StatusText(e.status)))
	if e.code != "" {
		text += " (" + e.code + ")"
	}
	if e.Is(fs.ErrPermission) {
		text += "; if the URL is signed, it may have expired"
	}
	return text
}

// Is lets callers test for what they would with a local file.
func (e statusError) Is(target error) bool {
	switch e.status {
	case http.StatusNotFound, http.StatusGone:
		return target == fs.ErrNotExist
	case http.StatusUnauthorized, http.StatusForbidden:
		return target == fs.ErrPermission
	}
	return false
}
