package remote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
)

var errSilent = errors.New("the server has sent nothing")

// try makes one request, at the remembered target of a redirect if there is one.
func (f *fetch) try(ctx context.Context) error {
	start, done := f.first, func() {}
	if f.stale < staleTargets {
		start, done = f.choose(ctx)
	}
	had := len(f.data)
	err := f.request(ctx, start, done)
	failure, passes := errors.AsType[passing](err)
	switch {
	case err == nil || start == f.first || ctx.Err() != nil || errors.Is(err, errAgain):
		return err
	case passes && len(f.data) > had:
		return err
	case failure.pushback && failure.pause <= f.timeout && f.failed < tries-2:
		return err // the target is busy, which is no reason to trouble the first host yet
	}
	if f.forget(start); passes && failure.pause <= f.timeout {
		return err
	}
	f.stale++ // its signature may have expired
	return errAgain
}

// request calls replied once it has the head of a reply, or will get none.
func (f *fetch) request(ctx context.Context, start *http.Request, replied func()) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(f.timeout, func() { cancel(errSilent) })
	defer silence.Stop()
	heard := func() { silence.Reset(f.timeout) }

	var conn atomic.Pointer[net.Conn]
	req := start.Clone(httptrace.WithClientTrace(ctx, f.trace(&conn, cancel, heard)))
	if f.silent != nil {
		// The other idle connections may be as dead. One of HTTP/2 stays in the pool while it
		// has streams, and only a request with Close takes it out without harm to those.
		f.http.CloseIdleConnections()
		req.Close = true
	}
	defer func() {
		switch f.silent = nil; {
		case err == nil:
		case errors.Is(context.Cause(ctx), errAgain):
			err = errAgain
		case errors.Is(context.Cause(ctx), errSilent):
			err = passing{error: silenceError(f.timeout)}
			if used := conn.Load(); used != nil {
				f.silent = *used
			}
		}
	}()

	reply, last, err := f.send(req, start)
	if err != nil {
		replied()
		return broken(err)
	}
	defer func() { _ = reply.Body.Close() }() // unread, it ends the transfer
	heard()
	reply.Body = listener{reply.Body, heard}
	end, err := f.check(reply)
	if err == nil && (start == f.first || last != start) {
		f.arrived(last)
	}
	if replied(); err != nil {
		return err
	}
	return f.readBody(reply, end)
}

// trace notes the connection of a request. If that has just been silent, it gives the request
// up as soon as the transport has seen its Close.
func (f *fetch) trace(conn *atomic.Pointer[net.Conn], cancel context.CancelCauseFunc, heard func()) *httptrace.ClientTrace {
	silent := f.silent
	return &httptrace.ClientTrace{
		GotConn: func(info httptrace.GotConnInfo) { conn.Store(&info.Conn) },
		WroteHeaders: func() {
			if used := conn.Load(); used != nil && isSameTLS(*used, silent) {
				cancel(errAgain)
			}
		},
		GotFirstResponseByte: heard,
	}
}

// isSameTLS avoids == on two interfaces, which panics for some types that a caller's dialler may return.
func isSameTLS(a, b net.Conn) bool {
	secure, ok := a.(*tls.Conn)
	return ok && b == net.Conn(secure)
}

// send also returns the last request of any redirects, fit to be sent again; or else start.
func (f *fetch) send(req, start *http.Request) (reply *http.Response, last *http.Request, err error) {
	defer errs.Catch(&err, "the HTTP client")
	if !f.whole {
		req.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", f.next(), f.to-1))
	}
	req.Header.Set("Accept-Encoding", "identity") // or a CDN may cut the range out of a gzipped copy
	last = start
	sender := f.http
	sender.CheckRedirect = func(next *http.Request, via []*http.Request) error {
		err := f.checkRedirect(next, via)
		last = next.Clone(context.Background()) // before a jar adds its cookies
		last.Response = nil
		next.Close = req.Close // the connection that fell silent may be the target's
		return err
	}
	reply, err = sender.Do(req)
	return reply, last, err
}

// listener reports each read that brings bytes.
type listener struct {
	io.ReadCloser
	heard func()
}

func (l listener) Read(p []byte) (int, error) {
	n, err := l.ReadCloser.Read(p)
	if n > 0 {
		l.heard()
	}
	return n, err
}

// silenceError matches context.DeadlineExceeded, by which callers know a timeout.
type silenceError time.Duration

func (e silenceError) Error() string { return fmt.Sprintf("%v for %v", errSilent, time.Duration(e)) }
func (silenceError) Unwrap() []error { return []error{errSilent, context.DeadlineExceeded} }

// broken returns the error for a request without a whole reply, less any URL.
func broken(err error) error {
	for u, ok := errors.AsType[*url.Error](err); ok; u, ok = errors.AsType[*url.Error](err) {
		err = u.Err
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	dns, _ := errors.AsType[*net.DNSError](err)
	switch {
	case strings.Contains(err.Error(), "Location header"): // net/http quotes it, and has no type for this
		return errors.New("a redirect has a malformed location")
	case strings.Contains(err.Error(), "malformed"): // likewise a line of the reply, which may have a URL
		return passing{error: errors.New("the reply is not valid HTTP")}
	case badCertificate, dns != nil && dns.IsNotFound, errors.Is(err, errRedirects):
		return err
	}
	return passing{error: err}
}
