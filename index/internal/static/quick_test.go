package static

import (
	"io"
	"testing"

	"github.com/hashidx/hashidx/index/internal/blocks"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestARunOfHitsSkipsTheFilterUntilAMiss(t *testing.T) {
	want := Uniform(20_000)
	r := openReader(t, buildFile(t, want, nil))
	hits := &r.current.Load().streak.hits
	for range 2 {
		for key, value := range want {
			if got, _, err := r.Get([]byte(key)); string(got) != value || err != nil {
				t.Fatalf("%q gave %q, %v", key, got, err)
			}
		}
		if !hits.Load() {
			t.Fatal("hits still read the filter")
		}
		if found, err := r.Has([]byte("no entry")); found || err != nil || hits.Load() {
			t.Fatalf("a miss gave %v, %v; the filter is skipped: %v", found, err, hits.Load())
		}
	}
}

func TestQuickPath(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *options) {
		CheckQuickPath(t, func(want Pairs) (QuickGet, io.Closer) {
			r := openReader(t, buildFile(t, want, opts))
			Expect(t, r, want)
			return r.current.Load().quickGet, r
		})
	})
}

// Skipping the filter must change no answer.
func TestAMissAfterARunOfHitsNeedsNoRecords(t *testing.T) {
	data := ReadFile(t, buildFile(t, Uniform(2000), nil))
	l := layoutOf(data)
	for at := l.At.Records; at < l.At.Overflow; at += blocks.Size {
		data[at]++
	}
	s, err := fromBytes(data, nil)
	Must(t, err)
	s.current.Load().streak.hits.Store(true)
	if _, found, err := s.Get([]byte("no entry")); found || err != nil {
		t.Errorf("got %v, %v", found, err)
	}
}
