package table

import (
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
)

// Two hashes share a home. The wanted one is always in some slot, and keeps being
// shifted back over the other.
func TestQuickMissIsNotOvertakenByAShift(t *testing.T) {
	const wanted, other = 1, 2
	c := keyMap{slots: make(probe.Slots, 8), shifts: new(cpu.Word)}
	c.slots.Reset()
	c.slots.Add(wanted, 0)
	if RaceEnabled {
		t.Skip("slots are meant for a mapping; on the heap their stores count as races")
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for range Scale(1_000_000) {
			c.slots.Add(other, 0)
			c.slots.Add(wanted, 0)
			for range 2 {
				if err := c.slots.Remove(0, c.shifts, nil, func(_, _ uint64) {}); err != nil {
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

// The next writer may rebuild the slots as soon as Close has released the lock.
func TestAReadOvertakenByCloseGivesNoAnswer(t *testing.T) {
	table, _ := newTable(t, nil)
	key := []byte("present")
	Must(t, table.Put(key, nil))
	err := table.use(func(v *view) error {
		abandon(t, table)
		v.slots.Reset() // as recovery does
		if n := v.quickGet(nil, key); n != quick.Unsure {
			t.Errorf("the quick path gave %d", n)
		}
		_, _, err := v.get(key, v.hasher.Sum(key))
		return table.confirm(v, err)
	})
	WantErr(t, err, errs.ErrClosed)
}

func TestQuickPath(t *testing.T) {
	seedTables(t) // with some seeds a run wraps round, or two tags meet, and the slow path answers
	CheckQuickPath(t, func(want Pairs) (QuickGet, io.Closer) {
		r := openReader(t, buildFile(t, want, nil))
		Expect(t, r, want)
		return r.current.Load().quickGet, r
	})
}
