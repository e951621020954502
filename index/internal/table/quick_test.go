package index

import (
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// Two hashes share a home. The wanted one is always in some slot, and keeps being
// shifted back over the other.
func TestQuickMissIsNotOvertakenByAShift(t *testing.T) {
	const wanted, other = 1, 2
	c := core{slots: make(probe.Slots, 8), shifts: new(cpu.Word)}
	c.slots.Reset()
	c.slots.Add(wanted, 0)
	if raceEnabled {
		t.Skip("slots are meant for a mapping; on the heap their stores count as races")
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for range scale(1_000_000) {
			c.slots.Add(other, 0)
			c.slots.Add(wanted, 0)
			for range 2 {
				if err := c.slots.Remove(0, c.shifts, nil); err != nil {
					t.Error(err)
					return
				}
			}
		}
	})
	missed := false
	for !done.Load() && !missed {
		missed = c.quickMiss(wanted)
	}
	if wg.Wait(); missed {
		t.Error("a false miss")
	}
}

// If the view were retired after such a copy, the second try would look up the value.
func TestQuickLookupSparesItsKey(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		r := openReader(t, buildFile(t, uniform(1000), opts))
		expect(t, r, uniform(1000))
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		key := []byte{1, 7: 0}
		if n := quickGetOf(r)(key[:0], key); n != quickUnsure || [8]byte(key) != [8]byte{1} {
			t.Errorf("got %d, and the key is now %v", n, key)
		}
	})
}

func TestARunOfHitsSkipsTheFilterUntilAMiss(t *testing.T) {
	want := uniform(20_000)
	r := openReader(t, buildFile(t, want, nil))
	hits := &r.(*Static).current.Load().trend.hits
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

func quickGetOf(r Reader) func(dst, key []byte) int {
	if s, ok := r.(*Static); ok {
		return s.current.Load().quickGet
	}
	return r.(*Table).current.Load().quickGet
}

// The next writer may rebuild the slots as soon as Close has released the lock.
func TestAReadOvertakenByCloseGivesNoAnswer(t *testing.T) {
	table, _ := newTable(t, nil)
	key := []byte("present")
	must(t, table.Put(key, nil))
	err := table.use(func(v *tableView) error {
		abandon(t, table)
		v.slots.Reset() // as recovery does
		if n := v.quickGet(nil, key); n != quickUnsure {
			t.Errorf("the quick path gave %d", n)
		}
		_, _, err := v.get(key, v.hasher.sum(key))
		return table.confirm(v, err)
	})
	wantErr(t, err, ErrClosed)
}
