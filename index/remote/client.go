package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"time"
)

const (
	defaultTimeout = 15 * time.Second
	// idleConnections is per host. Go closes each connection that finds the pool full, and
	// every caller of GetMany has 16 in use.
	idleConnections = 1024
)

// client has what the requests of one handle share, for one file or for a set.
type client struct {
	http    http.Client
	header  http.Header
	timeout time.Duration
	gate    *gate

	lifetime context.Context
	end      context.CancelFunc
	owned    *http.Transport // nil if the connections are the caller's
}

func newClient(opts *Options) (*client, error) {
	o := cmp.Or(opts, new(Options))
	if o.Timeout < 0 {
		return nil, fmt.Errorf("a timeout of %v is negative", o.Timeout)
	}
	c := &client{header: http.Header{}, timeout: cmp.Or(o.Timeout, defaultTimeout)}
	c.gate = newGate(c.timeout)
	c.lifetime, c.end = context.WithCancel(context.Background())
	for name, values := range o.Header {
		for _, value := range values {
			c.header.Add(name, value) // under its canonical name, which a redirect looks for
		}
	}
	c.header.Del("Range")
	c.header.Del("If-Match")
	if o.Client != nil {
		c.http = *o.Client
	} else if t, ok := http.DefaultTransport.(*http.Transport); ok {
		c.owned = c.transportLike(t)
		c.http.Transport = c.owned
	}
	return c, nil
}

// transportLike returns a copy of t whose connections last no longer than the client.
// CloseIdleConnections alone would miss one whose cancelled stream is still being torn down.
func (c *client) transportLike(t *http.Transport) *http.Transport {
	t = t.Clone()
	t.MaxIdleConns, t.MaxIdleConnsPerHost = 0, idleConnections
	if dial := t.DialContext; dial != nil {
		t.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return &ownedConn{conn, context.AfterFunc(c.lifetime, func() { _ = conn.Close() })}, nil // nobody waits for it
		}
	}
	return t
}

type ownedConn struct {
	net.Conn
	disown func() bool
}

func (c *ownedConn) Close() error {
	c.disown()
	return c.Conn.Close()
}

// close ends every request, with ErrClosed, and the connections that the client has made.
func (c *client) close() {
	if c.end(); c.owned != nil {
		c.owned.CloseIdleConnections() // which also ends the dials under way
	}
}

func parseURL(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil: // whose text has the URL
		return nil, errors.New("the URL is malformed")
	case u.Scheme != "http" && u.Scheme != "https" || u.Host == "":
		return nil, errors.New("the URL needs a host, after http:// or https://")
	}
	return u, nil
}

// nameOf returns a URL without the parts that may be secret.
func nameOf(u *url.URL) string {
	return (&url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path}).String()
}

// download returns a whole file of at most limit bytes, from one reply.
func (c *client) download(ctx context.Context, u *url.URL, limit int64) ([]byte, error) {
	f := fetch{route: c.routeTo(u), to: limit, size: unknownSize, whole: true}
	if err := f.run(ctx); err != nil {
		return nil, err
	}
	return f.data, nil
}
