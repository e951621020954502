package remote

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
)

const maxRedirects = 10

// route is the way to one file: its URL, and the target to which that last redirected.
// Both are held as requests, with the headers that each may be given.
type route struct {
	*client
	name  string
	first *http.Request

	mu        sync.Mutex    // guards the rest
	target    *http.Request // nil if there is none, or it has failed
	redirects bool          // whether the URL did so when it last answered
	asking    chan struct{} // is closed when the request that looks for a new target has a reply
}

func (c *client) routeTo(u *url.URL) *route {
	first := &http.Request{Method: http.MethodGet, URL: u, Host: cmp.Or(c.header.Get("Host"), strings.TrimSuffix(u.Host, ":")), Header: c.header}
	return &route{client: c, name: nameOf(u), first: first}
}

// choose returns where a request should start. Of those who need a new target, one asks for
// it while the others wait. The caller must call done once it has a reply or an error.
func (r *route) choose(ctx context.Context) (start *http.Request, done func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch asking := r.asking; {
	case r.target != nil || !r.redirects:
	case asking == nil:
		r.asking = make(chan struct{})
		return r.first, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			close(r.asking)
			r.asking = nil
		}
	default:
		r.mu.Unlock()
		select {
		case <-asking:
		case <-ctx.Done():
		}
		r.mu.Lock()
	}
	return cmp.Or(r.target, r.first), func() {}
}

// arrived notes that a request has reached the file at last.
func (r *route) arrived(last *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.target, r.redirects = nil, last != r.first; r.redirects {
		r.target = last
	}
}

// forget drops a target that has failed, unless a newer one has taken its place.
func (r *route) forget(target *http.Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.target == target {
		r.target = nil
	}
}

// adopt takes over what another route to the same URL has learnt since.
func (r *route) adopt(newer *route) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.target, r.redirects = newer.target, newer.redirects
}

var errRedirects = errors.New("too many redirects")

// checkRedirect lets the caller's secrets go along until the first hop to another origin.
// Go would copy most headers anywhere, and put the last URL, with its signature, in Referer.
func (c *client) checkRedirect(next *http.Request, via []*http.Request) error {
	if len(via) > maxRedirects {
		return errRedirects
	}
	next.Header.Del("Referer")
	within := true
	for _, hop := range via {
		within = within && originOf(hop.URL) == originOf(next.URL)
	}
	if within {
		next.URL.User = cmp.Or(next.URL.User, via[len(via)-1].URL.User)
	} else {
		next.Host = "" // which Go keeps if the location has no scheme
		for name := range c.header {
			if name != "Accept-Encoding" { // which is ours
				next.Header.Del(name)
			}
		}
	}
	if c.http.CheckRedirect != nil {
		return c.http.CheckRedirect(next, via)
	}
	return nil
}

type origin struct{ scheme, host, port string }

func originOf(u *url.URL) origin {
	usual := "80"
	if u.Scheme == "https" {
		usual = "443"
	}
	return origin{u.Scheme, strings.ToLower(u.Hostname()), cmp.Or(u.Port(), usual)}
}
