package remote

import (
	"context"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashidx/hashidx/index"
)

// network joins real HTTP clients and servers by pipes, so that a test can run on the clock of
// package synctest. There a delay takes no real time, and a goroutine that is left fails the test.
type network struct {
	t         *testing.T
	client    *http.Client
	transport *http.Transport
	listeners sync.Map // by address

	sites          int
	dialled, alive atomic.Int64 // connections
	forgotten      atomic.Int64 // so many of the first connections lose all that the client sends
}

// simulate runs a test on a network with one site.
func simulate(t *testing.T, data []byte, test func(*testing.T, *network, *site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t}
		n.transport = &http.Transport{DialContext: n.dial, MaxIdleConnsPerHost: 1000, ForceAttemptHTTP2: true}
		n.client = &http.Client{Transport: n.transport}
		t.Cleanup(n.transport.CloseIdleConnections)
		test(t, n, n.site(data))
	})
}

func simulateAs(t *testing.T, name string, data []byte, test func(*testing.T, *network, *site)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { simulate(t, data, test) })
}

func (n *network) site(data []byte) *site {
	s := n.unstarted(data)
	s.Start()
	return s
}

// http2Site must come before the network's first request.
func (n *network) http2Site(data []byte) *site {
	s := n.unstarted(data)
	s.EnableHTTP2 = true
	s.StartTLS()
	n.transport.TLSClientConfig = s.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	n.transport.TLSClientConfig.ServerName = "example.com" // which the certificate is for
	return s
}

func (n *network) unstarted(data []byte) *site {
	n.sites++
	l := &pipeListener{address: address("site.test:" + strconv.Itoa(n.sites)), conns: make(chan net.Conn), closed: make(chan struct{})}
	n.listeners.Store(l.String(), l)
	s, handler := unstartedSite(n.t, data)
	s.Server = &httptest.Server{Listener: l, Config: &http.Server{Handler: handler, ErrorLog: log.New(io.Discard, "", 0)}}
	n.t.Cleanup(func() { s.CloseClientConnections(); s.Close() })
	return s
}

func (n *network) open(url string, opts Options) *index.Static {
	n.t.Helper()
	opts.Client = n.client
	return open(n.t, url, &opts)
}

func (n *network) dial(_ context.Context, _, address string) (net.Conn, error) {
	found, ok := n.listeners.Load(address)
	if !ok {
		return nil, net.ErrClosed
	}
	l := found.(*pipeListener)
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		n.alive.Add(1)
		return &pipe{Conn: near, network: n, number: n.dialled.Add(1)}, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// pipe is the client's end of a connection.
type pipe struct {
	net.Conn
	network *network
	number  int64
	closing sync.Once
}

func (p *pipe) Write(b []byte) (int, error) {
	if p.number <= p.network.forgotten.Load() {
		return len(b), nil
	}
	return p.Conn.Write(b)
}

func (p *pipe) Close() error {
	p.closing.Do(func() { p.network.alive.Add(-1) })
	return p.Conn.Close()
}

type address string

func (address) Network() string  { return "pipe" }
func (a address) String() string { return string(a) }

type pipeListener struct {
	address
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (l *pipeListener) Addr() net.Addr { return l.address }
func (l *pipeListener) Close() error   { l.closing.Do(func() { close(l.closed) }); return nil }

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// pass lets simulated time go by, unless the request ends first.
func pass(r *http.Request, d time.Duration) { _ = sleep(r.Context(), d) }

// delay gives the site a latency, and returns a count of the most requests that it has had at once.
func (s *site) delay(d time.Duration) (most *atomic.Int64) {
	var now atomic.Int64
	most = new(atomic.Int64)
	s.setFault(func(_ http.ResponseWriter, r *http.Request) bool {
		for n, old := now.Add(1), most.Load(); n > old && !most.CompareAndSwap(old, n); {
			old = most.Load()
		}
		defer now.Add(-1)
		pass(r, d)
		return false
	})
	return most
}

// later runs a call until it has ended or must wait.
func later(call func() error) <-chan error {
	ended := make(chan error, 1)
	go func() { ended <- call() }()
	synctest.Wait()
	return ended
}

// ended returns the result of a call, which must come without any time going by.
func ended(t *testing.T, call <-chan error) error {
	t.Helper()
	if synctest.Wait(); len(call) == 0 {
		t.Fatal("the call still waits")
	}
	return <-call
}
