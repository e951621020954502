package remote

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// statusError is a status that is not one of success.
type statusError struct {
	status int
	code   string // that an object store gave
}

var (
	// storeCode finds the one word of an S3 or GCS error. The rest can repeat the signature.
	storeCode = pattern(`<Code>([A-Za-z]{1,40})</Code>`)
	// credentialCode finds the codes under which stores refuse credentials with a 400, such as
	// ExpiredToken, InvalidToken, TokenRefreshRequired and AuthorizationHeaderMalformed.
	credentialCode = pattern(`Expired|Token|Auth|Signature|Security|Credential|AccessDenied`)
)

// longestRefusal is how much of an error page is read. One that is read to its end leaves
// its connection fit for use.
const longestRefusal = 64 << 10

func refusal(reply *http.Response) error {
	e := statusError{status: reply.StatusCode}
	body, _ := io.ReadAll(io.LimitReader(reply.Body, longestRefusal)) // the status says enough
	if match := storeCode().FindSubmatch(body); match != nil {
		e.code = string(match[1])
	}
	if e.status != http.StatusTooManyRequests && e.status != http.StatusRequestTimeout && e.status < 500 {
		return e
	}
	pause := retryAfter(reply.Header)
	return passing{e, e.status == http.StatusTooManyRequests || e.status == http.StatusServiceUnavailable || pause > 0, pause}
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
	case http.StatusBadRequest:
		return target == fs.ErrPermission && credentialCode().MatchString(e.code)
	}
	return false
}

// retryAfter reads the header of that name, which has seconds or a date.
func retryAfter(h http.Header) time.Duration {
	if seconds, err := strconv.ParseUint(h.Get("Retry-After"), 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second
	}
	if date, err := http.ParseTime(h.Get("Retry-After")); err == nil {
		return time.Until(date)
	}
	return 0
}
