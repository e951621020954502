package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestRepliesThatTheRulesAllow(t *testing.T) {
	data, _ := edition(t, 1)
	encoded := func(as string) fault {
		return func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Content-Encoding", as)
			return false
		}
	}
	for name, f := range map[string]fault{
		"short ranges": func(_ http.ResponseWriter, r *http.Request) bool { shorten(r, 50_001); return false },
		"aws-chunked":  encoded("aws-chunked"),
		"UTF-8":        encoded("UTF-8"),
	} {
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			s.setFault(f)
			start, r := time.Now(), net.open(s.URL, Options{})
			if Must(t, errors.Join(getMany(t.Context(), r, 1, 0, 500), r.Verify(t.Context()))); time.Since(start) > 0 {
				t.Errorf("it paused for %v", time.Since(start))
			}
		})
	}
}

func TestASmallFileMayComeWhole(t *testing.T) {
	data := image(t, 200, func(i int) (key, value string) { return editionPair(1, i) }, nil)
	for name, f := range map[string]fault{
		"with its length": func(_ http.ResponseWriter, r *http.Request) bool { r.Header.Del("Range"); return false },
		"in chunks":       func(w http.ResponseWriter, _ *http.Request) bool { _, _ = w.Write(data); return true },
	} {
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			s.setFault(f)
			r := net.open(s.URL, Options{CacheBytes: 64 << 10})
			Must(t, errors.Join(getMany(t.Context(), r, 1, 0, 200), r.Verify(t.Context())))
		})
	}
	large, _ := edition(t, 1)
	simulateAs(t, "but not a large one", large, func(t *testing.T, net *network, s *site) {
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool { _, _ = w.Write(large); return true })
		_, err := Open(t.Context(), s.URL, &Options{Client: net.client})
		wantText(t, err, "ignores ranges")
	})
}

func TestExpiredCredentialsMatchErrPermission(t *testing.T) {
	simulate(t, nil, func(t *testing.T, net *network, s *site) {
		for code, want := range map[string]bool{"ExpiredToken": true, "InvalidToken": true, "RequestExpired": true, "InvalidArgument": false} {
			s.setFault(func(w http.ResponseWriter, _ *http.Request) bool {
				http.Error(w, "<Error><Code>"+code+"</Code></Error>", http.StatusBadRequest)
				return true
			})
			_, err := Open(t.Context(), s.URL, &Options{Client: net.client})
			if wantText(t, err, code); errors.Is(err, fs.ErrPermission) != want {
				t.Errorf("%v matches: %v", err, !want)
			}
		}
	})
}

func TestABrokenTransferKeepsItsBytes(t *testing.T) {
	data, _ := edition(t, 1)
	for name, fail := range map[string]func(*http.Request){"cut": func(*http.Request) {}, "silent": func(r *http.Request) { stall(nil, r) }} {
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			r := net.open(s.URL, Options{})
			var sent atomic.Int64
			s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
				pieces := 0
				s.serve(metered{w, 16 << 10, func(n int) {
					if pieces++; pieces > 4 {
						fail(r)
						panic(http.ErrAbortHandler)
					}
					sent.Add(int64(n))
				}}, r)
				return true
			})
			if Must(t, getMany(t.Context(), r, 1, 0, 1000)); sent.Load() > int64(len(data)) || s.requests.Load() < 3*tries {
				t.Errorf("%d requests brought %d bytes of %d", s.requests.Load(), sent.Load(), len(data))
			}
		})
	}
}

// With many callers, a request's first piece has longer to wait than the timeout.
func TestASlowLinkIsNoFailure(t *testing.T) {
	data, _ := edition(t, 1)
	for _, callers := range []int{1, 60} {
		simulateAs(t, fmt.Sprint(callers, " callers"), data, func(t *testing.T, net *network, s *site) {
			r := net.open(s.URL, Options{})
			link := make(chan struct{}, 1)
			s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
				s.serve(metered{w, 4 << 10, func(int) {
					link <- struct{}{}
					pass(r, 2*time.Second)
					<-link
				}}, r)
				return true
			})
			s.cost()
			together(t, callers, func(i int) error { return getMany(t.Context(), r, 1, i*3, max(3, 1000/callers/callers)) })
			if requests, _ := s.cost(); callers == 1 && requests > 3 {
				t.Errorf("it took %d requests", requests)
			}
		})
	}
}

func TestDeadConnectionsAreReplaced(t *testing.T) {
	data, _ := edition(t, 1)
	for _, protocol := range []string{"HTTP 1.1", "HTTP 2", "HTTP 2 after a redirect"} {
		simulateAs(t, protocol, data, func(t *testing.T, net *network, s *site) {
			front := s
			if protocol != "HTTP 1.1" {
				s = net.http2Site(data)
			}
			url := s.URL
			if protocol == "HTTP 2 after a redirect" {
				front.setFault(func(w http.ResponseWriter, r *http.Request) bool {
					w.Header().Set("Connection", "close") // so that only the target's connection dies
					http.Redirect(w, r, s.URL, http.StatusFound)
					return true
				})
				url = front.URL
			}
			r := net.open(url, Options{CacheBytes: 64 << 10})
			s.delay(time.Millisecond)
			together(t, 4*tries, func(i int) error { return get(t.Context(), r, 1, i) }) // fills the idle pool
			net.forgotten.Store(net.dialled.Load())

			// Another user of the client keeps a connection from being idle.
			other, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL, nil)
			Must(t, err)
			waiting := later(func() error { _, err := net.client.Do(other); return err })
			start := time.Now()
			if Must(t, get(t.Context(), r, 1, 100)); time.Since(start) >= 2*defaultTimeout || len(waiting) > 0 {
				t.Errorf("it took %v, and ended %d other requests", time.Since(start), len(waiting))
			}
		})
	}
}

func TestSilenceIsATimeout(t *testing.T) {
	simulate(t, nil, func(t *testing.T, net *network, s *site) {
		s.setFault(stall)
		_, err := Open(t.Context(), s.URL, &Options{Client: net.client, Timeout: time.Second})
		WantErr(t, err, context.DeadlineExceeded)
		wantText(t, err, "sent nothing for 1s")
	})
}

// limitRate refuses requests as nginx's limit_req does.
func limitRate(interval time.Duration, burst int) fault {
	var mu sync.Mutex
	var due time.Time
	return func(w http.ResponseWriter, r *http.Request) bool {
		mu.Lock()
		wait := max(time.Until(due), 0)
		refused := wait > time.Duration(burst)*interval
		if !refused {
			due = time.Now().Add(wait + interval)
		}
		mu.Unlock()
		pass(r, time.Millisecond)
		return refused && answerWith(http.StatusServiceUnavailable)(w, r)
	}
}

// limitConnections refuses them as its limit_conn does.
func limitConnections(limit int64) fault {
	var now atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) bool {
		defer now.Add(-1)
		if now.Add(1) > limit {
			return answerWith(http.StatusTooManyRequests)(w, r)
		}
		pass(r, 200*time.Millisecond)
		return false
	}
}

func TestAServerThatPushesBackGetsFewerRequests(t *testing.T) {
	data, _ := edition(t, 1)
	for name, c := range map[string]struct {
		limit    fault
		interval time.Duration // between the replies that it allows
	}{
		"50 a second":         {limitRate(time.Second/50, 20), time.Second / 50},
		"20, without a burst": {limitRate(time.Second/20, 0), time.Second / 20},
		"one a second":        {limitRate(time.Second, 2), time.Second},
		"three connections":   {limitConnections(3), 200 * time.Millisecond / 3},
		"only one connection": {limitConnections(1), 200 * time.Millisecond},
	} {
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			r := net.open(s.URL, Options{CacheBytes: 256 << 10})
			var served atomic.Int64
			s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
				refused := c.limit(w, r)
				if !refused {
					served.Add(1)
				}
				return refused
			})
			start := time.Now()
			together(t, 4, func(i int) error { return getMany(t.Context(), r, 1, i*50, 50) })
			requests, _ := s.cost()
			if least := time.Duration(served.Load()) * c.interval; requests > 5*served.Load() || time.Since(start) > 3*least {
				t.Errorf("%d replies, which need %v, took %d requests and %v", served.Load(), least, requests, time.Since(start))
			}

			most := s.delay(time.Millisecond)
			<-time.After(3 * defaultTimeout)
			if together(t, 30, func(i int) error { return get(t.Context(), r, 1, 1000+i) }); most.Load() < 16 {
				t.Errorf("afterwards only %d requests run at once", most.Load())
			}
		})
	}
}

func TestAServerThatRefusesAllFailsAllInTime(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		r := net.open(s.URL, Options{})
		s.setFault(answerWith(http.StatusServiceUnavailable))
		start := time.Now()
		together(t, 200, func(i int) error {
			if _, err := r.Reload(t.Context()); !errors.As(err, new(statusError)) {
				return fmt.Errorf("call %d gave %w", i, err)
			}
			return nil
		})
		if requests, _ := s.cost(); time.Since(start) > 2*defaultTimeout || requests > 400 {
			t.Errorf("it took %v and %d requests", time.Since(start), requests)
		}
		s.fault.Store(nil)
		Must(t, get(t.Context(), r, 1, 7))
	})
}

func TestMemoryFollowsTheBytesThatCame(t *testing.T) {
	simulate(t, nil, func(t *testing.T, net *network, s *site) {
		const claimed, sent = 1 << 30, 100_000
		s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
			from, to := asked(r)
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, claimed))
			w.Header().Set("Content-Length", fmt.Sprint(to-from))
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(make([]byte, sent-from)) // the client may have gone
			return true
		})
		c, err := newClient(&Options{Client: net.client})
		Must(t, err)
		u, err := parseURL(s.URL)
		Must(t, err)
		f := fetch{route: c.routeTo(u), to: claimed, size: claimed}
		if wantText(t, f.run(t.Context()), "cut short"); len(f.data) != sent || cap(f.data) > 2*sent {
			t.Errorf("%d bytes came, and %d are held", len(f.data), cap(f.data))
		}
	})
}

func TestDownload(t *testing.T) {
	simulate(t, []byte("0123456789"), func(t *testing.T, net *network, s *site) {
		c, err := newClient(&Options{Client: net.client})
		Must(t, err)
		u, err := parseURL(s.URL)
		Must(t, err)
		if got, err := c.download(t.Context(), u, 10); string(got) != "0123456789" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
		_, err = c.download(t.Context(), u, 9)
		WantErr(t, err, index.ErrTooLarge)
	})
}

// This one has real sockets, since the default client is under test.
func TestConnectionsAreUsedAgain(t *testing.T) {
	const callers = 100
	data, _ := edition(t, 1)
	s := newSite(t, data)
	r := open(t, s.URL, nil)
	var mu sync.Mutex
	peers := map[string]bool{}
	for range 4 {
		var come sync.WaitGroup
		come.Add(callers)
		s.setFault(func(w http.ResponseWriter, req *http.Request) bool {
			mu.Lock()
			peers[req.RemoteAddr] = true
			mu.Unlock()
			come.Done()
			come.Wait()
			http.Error(w, "a page that must be read to its end", http.StatusNotFound)
			return true
		})
		together(t, callers, func(i int) error {
			if _, err := r.Reload(t.Context()); !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("call %d gave %w", i, err)
			}
			return nil
		})
	}
	if len(peers) > 2*callers {
		t.Errorf("%d callers made %d connections", callers, len(peers))
	}
}
