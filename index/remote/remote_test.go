package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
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
	simulate(t, image(t, n, pair, nil), func(t *testing.T, net *network, s *site) {
		r := net.open(s.URL, Options{})
		_, err := r.Has(nil)
		Must(t, err)
		most := s.delay(time.Second)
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
		if requests, _ := s.cost(); next != len(keys) || requests > 300 || most.Load() != 16 {
			t.Errorf("%d answers took %d requests, at most %d at once", next, requests, most.Load())
		}
	})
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

// The bytes stay, so whatever the server calls them, it is the same file.
func TestValidators(t *testing.T) {
	data, _ := edition(t, 1)
	for _, c := range []struct{ header, first, later string }{
		{"ETag", `"a"`, `"b"`},
		{"ETag", `W/"a"`, `W/"b"`},
		{"ETag", `W/"a"`, `"a"`},
		{"ETag", `"a"`, `W/"a"`},
		{"Last-Modified", "Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT"},
	} {
		s := newSite(t, data)
		s.etag = ""
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool { w.Header().Set(c.header, c.first); return false })
		r := open(t, s.URL, nil)
		s.setFault(func(w http.ResponseWriter, _ *http.Request) bool { w.Header().Set(c.header, c.later); return false })
		Must(t, r.Verify(t.Context()))
		if changed, err := r.Reload(t.Context()); changed || err != nil {
			t.Errorf("%s, then %s: Reload = %v, %v", c.first, c.later, changed, err)
		}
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
	first := fmt.Sprint("bytes 0-65535/", len(data))
	for says, f := range map[string]fault{
		"ignores ranges":          func(_ http.ResponseWriter, r *http.Request) bool { r.Header.Del("Range"); return false },
		`encoded as "br"`:         partial(first, 65536, "Content-Encoding", "aws-chunked, br"),
		`encoded as "gzip"`:       partial(first, 65536, "Content-Encoding", "gzip"),
		"does not give one range": partial("bytes 0-65535/*", 65536),
		"sent the range 1-65536":  partial(fmt.Sprint("bytes 1-65536/", len(data)), 65536),
		"sent the range 0-65536":  partial(fmt.Sprint("bytes 0-65536/", len(data)), 65537),
		"has 100 bytes":           partial(first, 100),
		"longer than its range":   partial(first, 70_000),
		"too many redirects": func(w http.ResponseWriter, r *http.Request) bool {
			http.Redirect(w, r, "/", http.StatusFound)
			return true
		},
		"answers 400 Bad Request":     answerWith(http.StatusBadRequest),
		"not a hashidx file: it is e": answerWith(http.StatusRequestedRangeNotSatisfiable),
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
		s.setFault(answerWith(code))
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
		simulateAs(t, name, data, func(t *testing.T, net *network, s *site) {
			r := net.open(s.URL, Options{})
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
	simulate(t, data, func(t *testing.T, net *network, s *site) {
		refuseFirst := func(pause string) {
			s.cost()
			s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
				w.Header().Set("Retry-After", pause)
				return s.requests.Load() == 1 && answerWith(http.StatusServiceUnavailable)(w, r)
			})
		}
		refuseFirst("1")
		start := time.Now()
		r := net.open(s.URL, Options{})
		if time.Since(start) < time.Second {
			t.Errorf("it waited %v", time.Since(start))
		}
		for _, pause := range []string{"3600", "99999999999999999999", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)} {
			refuseFirst(pause)
			_, err := Open(t.Context(), s.URL, &Options{Client: net.client})
			wantText(t, err, "over the timeout")
		}
		refuseFirst("10")
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		start = time.Now()
		_, err := r.Reload(ctx)
		WantErr(t, err, context.DeadlineExceeded)
		if Must(t, get(t.Context(), r, 1, 7)); time.Since(start) < 10*time.Second {
			t.Errorf("another call waited only %v", time.Since(start))
		}
	})
}

func TestErrorsKeepSecrets(t *testing.T) {
	data, _ := edition(t, 1)
	simulate(t, data, testErrorsKeepSecrets)
}

func testErrorsKeepSecrets(t *testing.T, net *network, dropping *site) {
	data := *dropping.data.Load()
	opts := &Options{Client: net.client, Header: http.Header{"X-Key": {"SECRET"}}}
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
		s := net.site(data)
		s.setFault(f)
		_, err := Open(t.Context(), withSecrets(s), opts)
		check(err, says)
	}
	for says, url := range map[string]string{"malformed": "http://user:SECRET@[/?SECRET", "needs a host": "user:SECRET@host/x?SECRET"} {
		_, err := Open(t.Context(), url, nil)
		check(err, says)
	}
	data[len(data)/2]++
	s := net.site(data)
	check(open(t, withSecrets(s), opts).Verify(t.Context()), s.URL+"/x.idx: damaged")
}
