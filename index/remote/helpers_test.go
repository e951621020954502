package remote

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// image returns the bytes of an index of n pairs.
func image(t *testing.T, n int, pair func(i int) (key, value string), opts *index.BuildOptions) []byte {
	path := TempPath(t)
	b, err := index.NewBuilder(path, opts)
	Must(t, err)
	for i := range n {
		key, value := pair(i)
		Must(t, b.Add([]byte(key), []byte(value)))
	}
	Must(t, b.Finish(t.Context()))
	return ReadFile(t, path)
}

// Every edition has the same keys, and the same length as a file.
const editionKeys = 3000

func editionPair(edition, i int) (key, value string) {
	return strconv.Itoa(i), fmt.Sprint("edition ", edition, strings.Repeat(".", i%700))
}

func edition(t *testing.T, e int) (data []byte, want Pairs) {
	want = Pairs{}
	return image(t, editionKeys, func(i int) (key, value string) {
		key, value = editionPair(e, i)
		want[key] = value
		return key, value
	}, nil), want
}

// site serves one file, and counts.
type site struct {
	*httptest.Server
	data            atomic.Pointer[[]byte]
	requests, bytes atomic.Int64
	// fault, if set, may answer in place of serve.
	fault atomic.Pointer[fault]
	etag  string // a format for the file's checksum
}

type fault func(w http.ResponseWriter, r *http.Request) (answered bool)

// newSite listens on the loopback address.
func newSite(t *testing.T, data []byte) *site {
	s, handler := unstartedSite(t, data)
	s.Server = httptest.NewServer(handler)
	t.Cleanup(s.Close)
	return s
}

func unstartedSite(t *testing.T, data []byte) (*site, http.Handler) {
	s := &site{etag: `"%x"`}
	s.data.Store(&data)
	return s, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		if r.Method != http.MethodGet || r.Header.Get("Accept-Encoding") != "identity" {
			t.Errorf("got %s, accepting %q", r.Method, r.Header.Get("Accept-Encoding"))
		}
		if f := s.fault.Load(); f == nil || !(*f)(w, r) {
			s.serve(w, r)
		}
	})
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	data := *s.data.Load()
	if s.etag != "" {
		w.Header().Set("ETag", fmt.Sprintf(s.etag, format.Checksum(data[:min(len(data), format.HeaderSize-4)])))
	}
	from, to := asked(r)
	s.bytes.Add(to - from)
	send(w, r, data)
}

func send(w http.ResponseWriter, r *http.Request, data []byte) {
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
}

// asked returns the range of a request, with its end excluded.
func asked(r *http.Request) (from, to int64) {
	if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &to); err != nil {
		return 0, 0
	}
	return from, to + 1
}

// shorten has a request ask for at most n bytes.
func shorten(r *http.Request, n int64) {
	from, to := asked(r)
	r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, min(to, from+n)-1))
}

// metered sends a body in pieces of a given size, and calls a function before each.
type metered struct {
	http.ResponseWriter
	piece  int
	before func(n int)
}

func (m metered) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, m.piece) {
		m.before(len(piece))
		if _, err := m.ResponseWriter.Write(piece); err != nil {
			return written, err
		}
		m.ResponseWriter.(http.Flusher).Flush()
		written += len(piece)
	}
	return written, nil
}

// stall never answers.
func stall(_ http.ResponseWriter, r *http.Request) bool {
	<-r.Context().Done()
	return true
}

func answerWith(status int) fault {
	return func(w http.ResponseWriter, _ *http.Request) bool { w.WriteHeader(status); return true }
}

func (s *site) setFault(f fault) { s.fault.Store(&f) }

// cost returns the requests and bytes since it was last called.
func (s *site) cost() (requests, bytes int64) { return s.requests.Swap(0), s.bytes.Swap(0) }

func open(t *testing.T, url string, opts *Options) *index.Static {
	t.Helper()
	s, err := Open(t.Context(), url, opts)
	Must(t, err)
	t.Cleanup(func() { Must(t, s.Close()) })
	return s
}

func wantText(t *testing.T, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v, want %q", err, says)
	}
}

// expectChange requires that r, whose file has been replaced, gives only old answers or
// ErrChanged, and the new answers after Reload.
func expectChange(t *testing.T, r *index.Static, old, now Pairs) {
	t.Helper()
	refused := 0
	for _, key := range old.Keys()[:100] {
		if value, found, err := r.Get([]byte(key)); err != nil {
			WantErr(t, err, ErrChanged)
			refused++
		} else if !found || string(value) != old[key] {
			t.Fatalf("%q gave %.20q, %v", key, value, found)
		}
	}
	if WantErr(t, r.Verify(t.Context()), ErrChanged); refused == 0 {
		t.Fatal("every answer was cached")
	}
	for _, want := range []bool{true, false} {
		if changed, err := r.Reload(t.Context()); changed != want || err != nil {
			t.Fatalf("Reload = %v, %v; want %v", changed, err, want)
		}
	}
	for _, key := range now.Keys()[:100] {
		if value, _, err := r.Get([]byte(key)); string(value) != now[key] || err != nil {
			t.Fatalf("after Reload, %q gave %.20q, %v", key, value, err)
		}
	}
	Must(t, r.Verify(t.Context()))
}

// get returns an error unless r has the value of key i in edition e.
func get(ctx context.Context, r *index.Static, e, i int) error {
	key, want := editionPair(e, i%editionKeys)
	value, _, err := r.GetContext(ctx, []byte(key))
	if err == nil && string(value) != want {
		err = fmt.Errorf("key %s gave %.20q", key, value)
	}
	return err
}

func keysFrom(first, n int) (keys [][]byte) {
	for i := range n {
		keys = append(keys, []byte(strconv.Itoa((first+i)%editionKeys)))
	}
	return keys
}

// getMany is get for n keys, in one call.
func getMany(ctx context.Context, r *index.Static, e, first, n int) error {
	right := 0
	err := r.GetManyContext(ctx, keysFrom(first, n), func(i int, value []byte) error {
		if _, want := editionPair(e, (first+i)%editionKeys); string(value) == want {
			right++
		}
		return nil
	})
	if err == nil && right != n {
		err = fmt.Errorf("%d of %d values are right", right, n)
	}
	return err
}

// together runs n calls at once, and requires that all succeed.
func together(t *testing.T, n int, call func(i int) error) {
	t.Helper()
	var wg sync.WaitGroup
	failures := make([]error, n)
	for i := range n {
		wg.Go(func() { failures[i] = call(i) })
	}
	wg.Wait()
	for _, err := range failures {
		Must(t, err)
	}
}
