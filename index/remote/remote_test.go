package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// Each of these files has about 20 MB.
func TestCostOfLookups(t *testing.T) {
	if Scale(10) == 1 {
		t.Skip("builds large files")
	}
	SkipSyncs(t)
	scramble := func(i int) uint64 { return uint64(i) * 0x9E3779B97F4A7C15 }
	varied := func(i int) (key, value string) { return fmt.Sprint("/some/path/", i), strings.Repeat("v", i%400) }
	for name, c := range map[string]struct {
		keys int
		pair func(i int) (key, value string)
		opts index.BuildOptions
		most int64 // requests of a later hit
	}{
		"cells":             {1_100_000, func(i int) (key, value string) { return fmt.Sprintf("%08x", i), fmt.Sprintf("%08x", i*7) }, index.BuildOptions{}, 1},
		"packed":            {90_000, varied, index.BuildOptions{}, 1},
		"version 1, varied": {90_000, varied, index.BuildOptions{FormatVersion: 1}, 2},
		"compressed": {740_000, func(i int) (key, value string) {
			return fmt.Sprintf("/some/path/%x", scramble(i)), fmt.Sprintf("the value is %x", scramble(i*(i%2)+i%20_000))
		}, index.BuildOptions{Compress: true}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			data := image(t, c.keys, c.pair, &c.opts)
			s := newSite(t, data)
			r := open(t, s.URL, nil)
			for n := range 200 {
				key, want := c.pair(n * 7919 % c.keys)
				value, _, err := r.Get([]byte(key))
				requests, bytes := s.cost()
				if n == 0 {
					t.Logf("%d bytes; opening and one hit take %d requests and %d bytes", len(data), requests, bytes)
				}
				if string(value) != want || err != nil || n == 0 && (requests > 6 || bytes > 1<<20) || n > 0 && (requests > c.most || bytes > 32<<10) {
					t.Fatalf("hit %d gave %q, %v with %d requests and %d bytes", n, value, err, requests, bytes)
				}
			}
			_, err := Contents(r)
			if requests, bytes := s.cost(); err != nil || requests > 40 || bytes > int64(len(data))*5/4 {
				t.Errorf("a scan gave %v with %d requests and %d bytes", err, requests, bytes)
			}
		})
	}
}

func TestGetManyMergesAndOverlapsItsRequests(t *testing.T) {
	const n = 30_000
	pair := func(i int) (key, value string) { return editionPair(0, i) }
	s := newSite(t, image(t, n, pair, nil))
	r := open(t, s.URL, &Options{Timeout: time.Minute})
	_, err := r.Has(nil)
	Must(t, err)

	// The first requests are held until as many have come as may be under way.
	const bound = 16
	var now, most, come atomic.Int64
	full := make(chan struct{})
	s.setFault(func(http.ResponseWriter, *http.Request) bool {
		for n, old := now.Add(1), most.Load(); n > old && !most.CompareAndSwap(old, n); {
			old = most.Load()
		}
		defer now.Add(-1)
		if come.Add(1) == bound {
			time.Sleep(50 * time.Millisecond) // for any that should not come
			close(full)
		}
		select {
		case <-full:
		case <-time.After(time.Minute):
		}
		return false
	})
	var keys [][]byte
	for i := range 600 {
		keys = append(keys, []byte(strconv.Itoa(i*50)))
	}
	s.cost()
	next := 0
	Must(t, r.GetMany(keys, func(i int, value []byte) error {
		if _, want := pair(i * 50); i != next || string(value) != want {
			t.Fatalf("call %d is for key %d, with %.20q", next, i, value)
		}
		next++
		return nil
	}))
	if requests, _ := s.cost(); next != len(keys) || requests > 300 || most.Load() != bound {
		t.Errorf("%d answers took %d requests, at most %d at once", next, requests, most.Load())
	}
}

func TestReplacedFile(t *testing.T) {
	for name, etag := range map[string]string{"strong": `"%x"`, "weak": `W/"%x"`, "none": "", "one that stays": ""} {
		t.Run(name, func(t *testing.T) {
			first, old := edition(t, 1)
			second, now := edition(t, 2)
			s := newSite(t, first)
			if s.etag = etag; name == "one that stays" {
				s.setFault(func(w http.ResponseWriter, _ *http.Request) bool { w.Header().Set("ETag", `"same"`); return false })
			}
			// So small a cache must also fetch checksums, which then are the new file's.
			for _, cache := range []int64{0, 64 << 10} {
				s.data.Store(&first)
				r := open(t, s.URL, &Options{CacheBytes: cache})
				_, err := r.Has([]byte("0"))
				Must(t, err)
				s.data.Store(&second)
				expectChange(t, r, old, now)
			}
		})
	}
}

// Here the bytes stay, so only the server's own word can tell.
func TestValidators(t *testing.T) {
	data, _ := edition(t, 1)
	for _, c := range []struct {
		header, first, later, pin string
		want                      error
	}{
		{"ETag", `"a"`, `"b"`, `"a"`, ErrChanged},
		{"ETag", `W/"a"`, `W/"b"`, "", ErrChanged},
		{"ETag", `W/"a"`, `"a"`, "", nil},
		{"Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT", "", ErrChanged},
	} {
		s := newSite(t, data)
		s.etag = ""
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool { w.Header().Set(c.header, c.first); return false })
		r := open(t, s.URL, nil)
		s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
			if w.Header().Set(c.header, c.later); r.Header.Get("If-Match") != c.pin {
				t.Errorf("%s was pinned by %q", c.first, r.Header.Get("If-Match"))
			}
			return false
		})
		WantErr(t, r.Verify(t.Context()), c.want)
	}
}

func TestServersThatBendTheRules(t *testing.T) {
	data, _ := edition(t, 1)
	partial := func(contentRange string, length int, headers ...string) fault {
		return func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Content-Range", contentRange)
			for i := 0; i < len(headers); i += 2 {
				w.Header().Set(headers[i], headers[i+1])
			}
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(data[:length]) // the client may have gone
			return true
		}
	}
	status := func(code int) fault {
		return func(w http.ResponseWriter, _ *http.Request) bool { w.WriteHeader(code); return true }
	}
	asked := fmt.Sprint("bytes 0-65535/", len(data))
	for says, f := range map[string]fault{
		"ignores ranges":          func(_ http.ResponseWriter, r *http.Request) bool { r.Header.Del("Range"); return false },
		`encoded as "gzip"`:       partial(asked, 65536, "Content-Encoding", "gzip"),
		"does not give one range": partial("bytes 0-65535/*", 65536),
		"sent the range 1-65536":  partial(fmt.Sprint("bytes 1-65536/", len(data)), 65536),
		"sent the range 0-99":     partial(fmt.Sprint("bytes 0-99/", len(data)), 100),
		"has 100 bytes":           partial(asked, 100),
		"longer than its range":   partial(asked, 70_000),
		"too many redirects": func(w http.ResponseWriter, r *http.Request) bool {
			http.Redirect(w, r, "/", http.StatusFound)
			return true
		},
		"answers 400 Bad Request":     status(http.StatusBadRequest),
		"not a hashidx file: it is e": status(http.StatusRequestedRangeNotSatisfiable),
	} {
		s := newSite(t, data)
		s.setFault(f)
		_, err := Open(t.Context(), s.URL, nil)
		if wantText(t, err, says); s.requests.Load() != 1 && says != "too many redirects" {
			t.Errorf("%s: %d requests", says, s.requests.Load())
		}
	}
	for want, code := range map[error]int{fs.ErrNotExist: http.StatusNotFound, fs.ErrPermission: http.StatusForbidden} {
		s := newSite(t, data)
		s.setFault(status(code))
		_, err := Open(t.Context(), s.URL, nil)
		WantErr(t, err, want)
	}
	_, err := Open(t.Context(), newSite(t, image(t, 0, nil, &index.BuildOptions{Kind: index.KindTable})).URL, nil)
	WantErr(t, err, index.ErrKind)
}

func TestPassingFailuresAreTriedAgain(t *testing.T) {
	data, want := edition(t, 1)
	for name, fail := range map[string]func(w http.ResponseWriter, r *http.Request){
		"429": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTooManyRequests) },
		"503": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"cut short": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Range", fmt.Sprint(strings.Replace(r.Header.Get("Range"), "=", " ", 1), "/", len(data)))
			w.WriteHeader(http.StatusPartialContent)
			w.(http.Flusher).Flush()
			panic(http.ErrAbortHandler)
		},
		"silent": func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, data)
			opts := new(Options)
			if name == "silent" {
				opts.Timeout = 2 * time.Second
			}
			r := open(t, s.URL, opts)
			var left atomic.Int64
			s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
				failing := left.Add(-1) >= 0
				if failing {
					fail(w, r)
				}
				return failing
			})
			// The first call uses up its tries, and the second gets through on its second.
			left.Store(tries + 1)
			_, found, err := r.Get([]byte("7"))
			if wantText(t, err, "after 4 tries"); found || errors.Is(err, index.ErrCorrupt) || left.Load() != 1 {
				t.Fatalf("got %v, %v, with %d failures to come", found, err, left.Load())
			}
			if value, _, err := r.Get([]byte("7")); string(value) != want["7"] || err != nil {
				t.Fatalf("got %q, %v", value, err)
			}
		})
	}
}

func TestRetryAfter(t *testing.T) {
	data, _ := edition(t, 1)
	s := newSite(t, data)
	var mu sync.Mutex
	var pause string
	var times []time.Time
	s.setFault(func(w http.ResponseWriter, _ *http.Request) bool {
		mu.Lock()
		defer mu.Unlock()
		if times = append(times, time.Now()); len(times) == 2 {
			return false
		}
		w.Header().Set("Retry-After", pause)
		w.WriteHeader(http.StatusServiceUnavailable)
		return true
	})
	pause = "1"
	if open(t, s.URL, nil); times[1].Sub(times[0]) < time.Second {
		t.Errorf("it waited %v", times[1].Sub(times[0]))
	}
	for _, pause = range []string{"3600", "99999999999999999999", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)} {
		_, err := Open(t.Context(), s.URL, nil)
		wantText(t, err, "over the timeout")
	}
	pause = "10"
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	_, err := Open(ctx, s.URL, nil)
	WantErr(t, err, context.DeadlineExceeded)
}

func TestErrorsKeepSecrets(t *testing.T) {
	data, _ := edition(t, 1)
	opts := &Options{Header: http.Header{"X-Key": {"SECRET"}}}
	withSecrets := func(s *site) string {
		return strings.Replace(s.URL, "//", "//user:SECRET@", 1) + "/x.idx?signature=SECRET#SECRET"
	}
	redirect := func(to string) fault {
		return func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusFound)
			return true
		}
	}
	verbatim := func(reply string) fault {
		return func(w http.ResponseWriter, _ *http.Request) bool {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = conn.Write([]byte(reply))
				_ = conn.Close()
			}
			return true
		}
	}
	dropping := newSite(t, data)
	dropping.setFault(func(http.ResponseWriter, *http.Request) bool { panic(http.ErrAbortHandler) })
	check := func(err error, says string) {
		t.Helper()
		if wantText(t, err, says); strings.Contains(fmt.Sprintf("%v %+v", err, err), "SECRET") {
			t.Errorf("got %v", err)
		}
	}
	for says, f := range map[string]fault{
		"403 Forbidden (SignatureDoesNotMatch)": func(w http.ResponseWriter, r *http.Request) bool {
			http.Error(w, "<Code>SignatureDoesNotMatch</Code><Request>"+r.URL.String(), http.StatusForbidden)
			return true
		},
		"malformed location": redirect("/%zz?signature=SECRET"),
		"too many redirects": redirect("/?signature=SECRET"),
		"after 4 tries":      redirect(withSecrets(dropping)),
		"not valid HTTP":     verbatim("GET /x.idx?signature=SECRET HTTP/1.1\r\n\r\n"), // an echo
		"reply is not valid": verbatim("HTTP/1.1 302 Found\r\nLocation: /\x01?signature=SECRET\r\n\r\n"),
	} {
		s := newSite(t, data)
		s.setFault(f)
		_, err := Open(t.Context(), withSecrets(s), opts)
		check(err, says)
	}
	for says, url := range map[string]string{"malformed": "http://user:SECRET@[/?SECRET", "needs a host": "user:SECRET@host/x?SECRET"} {
		_, err := Open(t.Context(), url, nil)
		check(err, says)
	}
	data[len(data)/2]++
	s := newSite(t, data)
	check(open(t, withSecrets(s), opts).Verify(t.Context()), s.URL+"/x.idx: damaged")
}

func TestRedirects(t *testing.T) {
	data, want := edition(t, 1)
	origin, other := newSite(t, data), newSite(t, data)
	origin.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		if r.Header.Get("X-Key") == "" || r.Header.Get("Authorization") == "" {
			t.Errorf("%s got %v", r.URL.Path, r.Header)
		}
		http.Redirect(w, r, map[string]string{"/": "/moved?signature=SECRET", "/moved": other.URL + "/"}[r.URL.Path], http.StatusTemporaryRedirect)
		return true
	})
	other.setFault(func(w http.ResponseWriter, r *http.Request) bool {
		if strings.Contains(fmt.Sprint(r.Header), "SECRET") {
			t.Errorf("the other host got %v", r.Header)
		}
		if r.URL.Path == "/" {
			http.Redirect(w, r, "/again", http.StatusFound)
		}
		return r.URL.Path == "/"
	})
	header := http.Header{"x-key": {"SECRET"}, "Authorization": {"SECRET"}, "Cookie": {"a=SECRET"}}
	Expect(t, open(t, origin.URL+"/?signature=SECRET", &Options{Header: header}), want)
}
