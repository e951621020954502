package remote

import (
	"context"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestNoByteIsFetchedTwiceAtOnce(t *testing.T) {
	data, _ := edition(t, 1)
	for name, cache := range map[string]int64{"a large cache": 0, "a small one": 64 << 10} {
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			r := net.open(s.URL, Options{CacheBytes: cache})
			var mu sync.Mutex
			running := map[*http.Request]bool{}
			s.setFault(func(_ http.ResponseWriter, req *http.Request) bool {
				from, to := asked(req)
				mu.Lock()
				for other := range running {
					if otherFrom, otherTo := asked(other); from < otherTo && otherFrom < to {
						t.Errorf("%d-%d is asked for beside %d-%d", from, to, otherFrom, otherTo)
					}
				}
				running[req] = true
				mu.Unlock()
				pass(req, 20*time.Millisecond+time.Duration(from%7)*time.Millisecond)
				mu.Lock()
				defer mu.Unlock()
				delete(running, req)
				return false
			})
			together(t, 48, func(i int) (err error) {
				if i%6 == 0 {
					return getMany(t.Context(), r, 1, i*5, 40)
				} else if i == 1 && cache != 0 { // a scan has a cache of its own
					_, err = Contents(r)
				}
				for j := 0; j < 8 && err == nil; j++ {
					err = get(context.Background(), r, 1, i%12*8+j)
				}
				return err
			})
			if _, bytes := s.cost(); cache == 0 && bytes > int64(len(data))*11/10 {
				t.Errorf("%d bytes were fetched of a file of %d", bytes, len(data))
			}
		})
	}
}

func TestASharedFetchEndsWithItsLastCaller(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		r := net.open(s.URL, Options{})
		var abandoned atomic.Int64
		s.setFault(func(_ http.ResponseWriter, req *http.Request) bool {
			if pass(req, time.Second); req.Context().Err() != nil {
				abandoned.Add(1)
			}
			return false
		})
		s.cost()
		ctx, cancel := context.WithCancel(t.Context())
		first := later(func() error { return get(ctx, r, 1, 7) })
		second := later(func() error { return get(t.Context(), r, 1, 7) })
		cancel()
		WantErr(t, ended(t, first), context.Canceled)
		Must(t, <-second)
		if requests, _ := s.cost(); requests != 1 || abandoned.Load() != 0 {
			t.Errorf("two callers made %d requests, and gave up %d", requests, abandoned.Load())
		}

		ctx, cancel = context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		WantErr(t, get(ctx, r, 1, 8), context.DeadlineExceeded)
		if synctest.Wait(); abandoned.Load() != 1 {
			t.Error("a request outlives its only caller")
		}
		Must(t, get(t.Context(), r, 1, 8))
	})
}

func TestCallsEndWithTheirContextAndOnClose(t *testing.T) {
	data, _ := edition(t, 1)
	calls := map[string]func(context.Context, *index.Static) error{
		"GetContext":     func(ctx context.Context, r *index.Static) error { return get(ctx, r, 1, 7) },
		"GetManyContext": func(ctx context.Context, r *index.Static) error { return getMany(ctx, r, 1, 0, 20) },
		"Verify":         func(ctx context.Context, r *index.Static) error { return r.Verify(ctx) },
		"Reload":         func(ctx context.Context, r *index.Static) error { _, err := r.Reload(ctx); return err },
	}
	for waitingFor, f := range map[string]func(*site) fault{
		"a reply": func(*site) fault { return stall },
		"a body": func(s *site) fault {
			return func(w http.ResponseWriter, r *http.Request) bool {
				s.serve(metered{w, 16, func(int) { pass(r, time.Second) }}, r)
				return true
			}
		},
		"its turn": func(*site) fault { return answerWith(http.StatusTooManyRequests) },
	} {
		for name, call := range calls {
			simulateAs(t, name+" waits for "+waitingFor, data, func(t *testing.T, net *network, s *site) {
				r := net.open(s.URL, Options{})
				s.setFault(f(s))
				ctx, cancel := context.WithCancel(t.Context())
				cancelled := later(func() error { return call(ctx, r) })
				staying := later(func() error { return call(context.Background(), r) })
				cancel()
				if WantErr(t, ended(t, cancelled), context.Canceled); len(staying) > 0 {
					t.Fatalf("the other call ended too: %v", <-staying)
				}
				Must(t, r.Close())
				WantErr(t, ended(t, staying), index.ErrClosed)
			})
		}
	}
}

func TestCloseEndsAllThatTheHandleStarted(t *testing.T) {
	first, _ := edition(t, 1)
	second, _ := edition(t, 2)
	for _, protocol := range []string{"HTTP 1.1", "HTTP 2"} {
		simulateAs(t, protocol, first, func(t *testing.T, net *network, s *site) {
			if protocol == "HTTP 2" {
				s = net.http2Site(first)
			}
			c, err := newClient(nil)
			Must(t, err)
			c.owned = c.transportLike(net.transport)
			c.http.Transport = c.owned
			u, err := parseURL(s.URL)
			Must(t, err)
			r, err := c.openAlone(t.Context(), u, 0)
			Must(t, err)
			s.delay(time.Second)
			Must(t, getMany(t.Context(), r, 1, 0, 6)) // which leaves idle connections

			s.setFault(stall)
			onOldFile := later(func() error { _, err := Contents(r); return err })
			s.fault.Store(nil)
			s.data.Store(&second)
			_, err = r.Reload(t.Context())
			Must(t, err)
			s.setFault(stall)
			onNewFile := later(func() error { _, _, err := r.Get([]byte("7")); return err })

			Must(t, r.Close())
			WantErr(t, ended(t, onOldFile), index.ErrClosed)
			if WantErr(t, ended(t, onNewFile), index.ErrClosed); net.alive.Load() != 0 {
				t.Errorf("%d of %d connections are left", net.alive.Load(), net.dialled.Load())
			}
		})
	}
}

// No one call lasts long enough to fetch the value.
func TestCallsWithShortDeadlinesMakeProgress(t *testing.T) {
	long := string(make([]byte, 300_000))
	data := image(t, 1, func(int) (key, value string) { return "k", long }, nil)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		r := net.open(s.URL, Options{})
		s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
			s.serve(metered{w, 8 << 10, func(int) { pass(r, 100*time.Millisecond) }}, r)
			return true
		})
		for calls := 1; ; calls++ {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			value, _, err := r.GetContext(ctx, []byte("k"))
			cancel()
			if synctest.Wait(); err == nil && string(value) == long && calls > 1 {
				return
			} else if calls == 6 {
				t.Fatalf("call %d gave %d bytes and %v", calls, len(value), err)
			}
		}
	})
}

// Requests run in goroutines of the handle's own, where the caller could recover nothing.
func TestAPanicInTheCallersClientIsAnError(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		var broken atomic.Bool
		net.transport.Proxy = func(*http.Request) (*url.URL, error) {
			if broken.Load() {
				panic("out of order")
			}
			return nil, nil
		}
		r := net.open(s.URL, Options{})
		broken.Store(true)
		wantText(t, get(t.Context(), r, 1, 7), "out of order")
		broken.Store(false)
		Must(t, get(t.Context(), r, 1, 7))
	})
}
