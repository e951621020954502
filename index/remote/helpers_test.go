package remote

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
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

func newSite(t *testing.T, data []byte) *site {
	s := &site{etag: `"%x"`}
	s.data.Store(&data)
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		if r.Method != http.MethodGet || r.Header.Get("Accept-Encoding") != "identity" {
			t.Errorf("got %s, accepting %q", r.Method, r.Header.Get("Accept-Encoding"))
		}
		if f := s.fault.Load(); f == nil || !(*f)(w, r) {
			s.serve(w, r)
		}
	}))
	t.Cleanup(s.Close)
	return s
}

func (s *site) serve(w http.ResponseWriter, r *http.Request) {
	data := *s.data.Load()
	if s.etag != "" {
		w.Header().Set("ETag", fmt.Sprintf(s.etag, format.Checksum(data[:min(len(data), format.HeaderSize-4)])))
	}
	var from, to int64
	if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &to); err == nil {
		s.bytes.Add(to + 1 - from)
	}
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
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
