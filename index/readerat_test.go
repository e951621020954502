package index

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// countingReader fails its calls from a given one on.
type countingReader struct {
	*bytes.Reader
	calls, failFrom atomic.Int64
}

func (r *countingReader) ReadAt(p []byte, offset int64) (int, error) {
	if n, from := r.calls.Add(1), r.failFrom.Load(); from > 0 && n >= from {
		return 0, ErrInjected
	}
	return r.Reader.ReadAt(p, offset)
}

func fromReaderAt(t *testing.T, data []byte, cache int64) (*Static, *countingReader) {
	t.Helper()
	r := &countingReader{Reader: bytes.NewReader(data)}
	s, err := FromReaderAt(r, r.Size(), &Options{CacheBytes: cache})
	Must(t, err)
	return s, r
}

func TestFromReaderAt(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		for _, want := range []Pairs{nil, Ragged(Scale(5000), 7), Catalogue(Scale(5000)), LengthsOfEverySize()} {
			path := buildFile(t, want, opts)
			for _, cache := range []int64{0, minCache} {
				s, _ := fromReaderAt(t, ReadFile(t, path), cache)
				var wg sync.WaitGroup
				wg.Go(func() { Exercise(noClose{s}, want.Keys()) })
				Expect(t, s, want)
				if wg.Wait(); !reflect.DeepEqual(StatsOf(t, s), StatsOf(t, openReader(t, path))) {
					t.Error("the statistics differ from those of the mapped file")
				}
				Must(t, s.Close())
			}
		}
	})
}

type noClose struct{ *Static }

func (noClose) Close() error { return nil }

func TestEachReadFailsInTurn(t *testing.T) {
	want := Catalogue(3000)
	want["long"] = strings.Repeat("0123456789", 10_000)
	keys := [][]byte{[]byte("long"), []byte(want.Keys()[0]), []byte(want.Keys()[1]), []byte("absent")}
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		data := ReadFile(t, buildFile(t, want, opts))
		for name, call := range map[string]func(s *Static) (sound bool, err error){
			"Get": func(s *Static) (bool, error) { v, _, err := s.Get(keys[0]); return string(v) == want["long"], err },
			"GetMany": func(s *Static) (bool, error) {
				n := 0
				err := s.GetMany(keys, func(i int, value []byte) error {
					if string(value) == want[string(keys[i])] {
						n++
					}
					return nil
				})
				return n == 3, err
			},
			"All":    func(s *Static) (bool, error) { got, err := Contents(s); return maps.Equal(got, want), err },
			"Stats":  func(s *Static) (bool, error) { stats, err := s.Stats(); return stats.Keys == int64(len(want)), err },
			"Verify": func(s *Static) (bool, error) { return true, s.Verify(t.Context()) },
		} {
			for n, failed := int64(2), true; failed; n++ {
				s, r := fromReaderAt(t, data, minCache)
				r.failFrom.Store(n)
				_, err := call(s)
				if failed = r.calls.Load() >= n; failed && err != ErrInjected || !failed && n == 2 { //nolint:errorlint // it must be the error itself
					t.Fatalf("%s, with read %d of %d failing, gave %v", name, n, r.calls.Load(), err)
				}
				r.failFrom.Store(0)
				if sound, err := call(s); !sound || err != nil {
					t.Fatalf("%s, after read %d failed, gave %v, %v", name, n, sound, err)
				}
			}
		}
		r := &countingReader{Reader: bytes.NewReader(data)}
		r.failFrom.Store(1)
		_, err := FromReaderAt(r, r.Size(), nil)
		WantErr(t, err, ErrInjected)
		s, err := FromReaderAt(bytes.NewReader(data[:len(data)-10_000]), int64(len(data)), &Options{CacheBytes: minCache})
		Must(t, err)
		WantErr(t, s.Verify(t.Context()), io.ErrUnexpectedEOF)
	})
}

// Damage may be on the way, so it is not remembered; and a block that was sound once is
// not trusted when it comes again.
func TestEveryFetchedBlockIsChecked(t *testing.T) {
	want := Catalogue(600)
	maps.Copy(want, Ragged(300, 1))
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		data := ReadFile(t, buildFile(t, want, opts))
		for at := 200; at < len(data); at += format.BlockSize * (11 - Scale(10)) * 3 {
			s, _ := fromReaderAt(t, data, minCache)
			CheckAnswers(t, s, want, "before")
			data[at] ^= 4
			CheckAnswers(t, s, want, fmt.Sprint("byte ", at))
			if err := s.Verify(t.Context()); !locates(err, int64(at)) {
				t.Fatalf("byte %d: got %v", at, err)
			}
			fresh, _ := fromReaderAt(t, data, 0)
			CheckAnswers(t, fresh, want, fmt.Sprint("byte ", at))
			data[at] ^= 4
			Expect(t, fresh, want)
		}
	})
}

func TestCacheKeepsToItsBudget(t *testing.T) {
	want := Ragged(20_000, 1)
	data := ReadFile(t, buildFile(t, want, nil))
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	const budget = 1 << 20
	before := heap()
	s, r := fromReaderAt(t, data, budget)
	for key := range want {
		_, err := s.Has([]byte(key))
		Must(t, err)
	}
	if used := heap() - before; used > budget*11/10 || used < budget/2 || r.calls.Load() > int64(len(want)) {
		t.Errorf("%d bytes of a file of %d are kept, after %d reads", used, len(data), r.calls.Load())
	}
	runtime.KeepAlive(want)
	Must(t, s.Close())
}

func TestBadReadOptions(t *testing.T) {
	for says, opts := range map[string]Options{"unknown access": {Access: 3}, "below the least": {CacheBytes: 5}} {
		if _, err := FromReaderAt(bytes.NewReader(nil), 0, &opts); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%+v: got %v", opts, err)
		}
	}
	_, err := FromReaderAt(bytes.NewReader(nil), 0, nil)
	WantErr(t, err, ErrNotIndex)
	if _, err := FromReaderAt(nil, -1, nil); err == nil {
		t.Error("no reader was accepted")
	}
}

// minCache is the least CacheBytes.
const minCache = 64 << 10
