package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	defaultTimeout = 15 * time.Second
	tries          = 4
	firstPause     = 100 * time.Millisecond // and each is twice the last
	maxRedirects   = 10
)

// server makes the requests for one URL.
type server struct {
	url, name string
	client    http.Client
	header    http.Header
	timeout   time.Duration
}

var defaultTransport = sync.OnceValue(func() http.RoundTripper {
	t, ok := http.DefaultTransport.(*http.Transport)
	if !ok {
		return http.DefaultTransport
	}
	t = t.Clone()
	t.MaxIdleConnsPerHost = 32
	return t
})

func newServer(u *url.URL, o Options) *server {
	s := &server{
		url: u.String(), name: (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String(),
		client: *cmp.Or(o.Client, &http.Client{Transport: defaultTransport()}),
		header: http.Header{}, timeout: cmp.Or(o.Timeout, defaultTimeout),
	}
	for name, values := range o.Header {
		for _, value := range values {
			s.header.Add(name, value) // under its canonical name, which redirect looks for
		}
	}
	theirs := s.client.CheckRedirect
	s.client.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		if err := s.redirect(next, via); err != nil || theirs == nil {
			return err
		}
		return theirs(next, via)
	}
	return s
}

// Name implements static.Reopener.
func (s *server) Name() string { return s.name }

var errRedirects = errors.New("too many redirects")

// redirect keeps secrets from other origins. Go would copy most headers, and would put
// the last URL, with its signature, in Referer.
func (s *server) redirect(next *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return errRedirects
	}
	next.Header.Del("Referer")
	for _, hop := range via {
		if hop.URL.Scheme == next.URL.Scheme && strings.EqualFold(hop.URL.Host, next.URL.Host) {
			continue
		}
		for name := range s.header {
			if name != "Range" && name != "If-Match" && name != "Accept-Encoding" { // try has replaced these
				next.Header.Del(name)
			}
		}
	}
	return nil
}

// passing is a failure that another try may not meet.
type passing struct {
	error
	pause time.Duration // that the server asked for
}

// get reads the bytes at an offset, of the given version if any, and returns the version.
// Without one, the file may end before p does.
func (s *server) get(ctx context.Context, p []byte, offset int64, want *version) (version, error) {
	for try := 1; ; try++ {
		got, err := s.try(ctx, p, offset, want)
		failure, again := errors.AsType[passing](err)
		if again {
			pause := firstPause << (try - 1)
			switch pause = max(failure.pause, pause/2+rand.N(pause/2)); {
			case try == tries:
				err = fmt.Errorf("after %d tries: %w", tries, failure.error)
			case failure.pause > s.timeout:
				err = fmt.Errorf("%w, and asks for a pause of %v, which is over the timeout", failure.error, failure.pause.Round(time.Second))
			default:
				if err = sleep(ctx, pause); err == nil {
					continue
				}
			}
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", s.name, err)
		}
		return got, err
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *server) try(ctx context.Context, p []byte, offset int64, want *version) (version, error) {
	limited, cancel := context.WithTimeout(ctx, max(s.timeout, s.timeout*time.Duration(1+len(p)>>23)))
	defer cancel()
	req, err := http.NewRequestWithContext(limited, http.MethodGet, s.url, nil)
	if err != nil {
		return version{}, errors.New("the URL is malformed")
	}
	req.Header = s.header.Clone()
	req.Host = cmp.Or(req.Header.Get("Host"), req.Host)
	req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, offset+int64(len(p))-1))
	req.Header.Set("Accept-Encoding", "identity") // or a CDN may cut the range out of a gzipped copy
	if req.Header.Del("If-Match"); want != nil {
		want.pin(req.Header)
	}
	reply, err := s.client.Do(req)
	if err != nil {
		return version{}, broken(ctx, err)
	}
	defer func() { _ = reply.Body.Close() }() // unread, it ends the transfer

	got, n, err := checkReply(reply, offset, int64(len(p)), want)
	if err != nil {
		return got, err
	}
	if _, err := io.ReadFull(reply.Body, p[:n]); err != nil {
		return got, broken(ctx, fmt.Errorf("the reply was cut short: %w", err))
	}
	if extra, _ := reply.Body.Read(make([]byte, 1)); extra > 0 {
		return got, errors.New("the reply is longer than its range")
	}
	return got, nil
}

// broken returns the error for a request without a whole reply, less any URL.
func broken(ctx context.Context, err error) error {
	for u, ok := errors.AsType[*url.Error](err); ok; u, ok = errors.AsType[*url.Error](err) {
		err = u.Err
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	dns, _ := errors.AsType[*net.DNSError](err)
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case strings.Contains(err.Error(), "Location header"): // net/http quotes it, and has no type for this
		return errors.New("a redirect has a malformed location")
	case strings.Contains(err.Error(), "malformed"): // likewise a line of the reply, which may have a URL
		return passing{error: errors.New("the reply is not valid HTTP")}
	case badCertificate, dns != nil && dns.IsNotFound, errors.Is(err, errRedirects):
		return err
	}
	return passing{error: err}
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
