package table

import (
	"bytes"
	"io"
	"maps"
	"math"
	"strconv"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// startSweeps returns a full table whose compaction, in four windows, has just fixed the
// records that it will copy first.
func startSweeps(t *testing.T, keys Pairs) (*stepper, *Table) {
	s := stepTasks(t)
	Override(t, &rig.tuning.shortestSweep, 100)
	Override(t, &rig.tuning.windowsFor, func(uint64) uint64 { return 4 })
	table, _ := newTable(t, &config{Capacity: uint64(len(keys))})
	PutAll(t, table, keys)
	s.start(func() { Must(t, table.Compact(t.Context())) })
	for infoOf(t, table).Progress == 0 && s.step() {
		continue
	}
	return s, table
}

// keysInWindow returns keys that the seed of a table puts in one window of four.
func keysInWindow(hash func([]byte) uint64, window uint64, n int) Pairs {
	keys := Pairs{}
	for i := 0; len(keys) < n; i++ {
		if key := "key " + strconv.Itoa(i); hash([]byte(key))>>62 == window {
			keys[key] = key
		}
	}
	return keys
}

// In the order of a sweep, there would be twice as many keys as the capacity.
func TestSweepHasRoomForKeysThatReplaceOthers(t *testing.T) {
	Override(t, &rig.system.Random, func() uint64 { return 1 })
	sample, _ := newTable(t, nil)
	hash := sample.editor().View.Hasher.Sum
	early, late := keysInWindow(hash, 0, 319), keysInWindow(hash, 3, 319) // as many as the fewest slots take
	s, table := startSweeps(t, late)
	var b batch
	for _, key := range late.Keys() {
		b.Delete([]byte(key))
	}
	Must(t, table.apply(b))
	PutAll(t, table, early)
	dead := infoOf(t, table).DeadBytes
	s.finish()
	Expect(t, table, early)
	if Must(t, table.Verify(t.Context())); infoOf(t, table).DeadBytes != dead || infoOf(t, table).Rewrites != 1 {
		t.Errorf("got %+v, and want %d dead bytes", infoOf(t, table), dead)
	}
}

func TestSweepsSyncEachWindowBeforeTheNext(t *testing.T) {
	const keys, page = 20_000, 4096
	Override(t, &rig.tuning.syncPiece, 10*page) // two thirds of a window
	s, table := startSweeps(t, Numbered(keys))
	PutAll(t, table, Numbered(keys/4)) // for a second sweep

	// A page is dirty from when it changes until a sync covers it.
	size := slotsOffset + 8*int64(probe.Count(keys))
	var last []byte
	dirty, most := map[int64]bool{}, 0
	look := func(f io.ReaderAt, syncedFrom, syncedTo int64) {
		now := make([]byte, size)
		_, err := f.ReadAt(now, 0)
		Must(t, err)
		for at := int64(0); last != nil && at+page <= size; at += page {
			if !bytes.Equal(now[at:at+page], last[at:at+page]) {
				dirty[at] = true
			}
		}
		last, most = now, max(most, len(dirty))
		maps.DeleteFunc(dirty, func(at int64, _ bool) bool { return at >= syncedFrom && at < syncedTo })
	}
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Sync && c.From < size {
			look(c.File, c.From, c.To)
			return nil
		}
		return do()
	})
	s.finish()
	restore()
	if look(table.editor().View.File, 0, 0); most == 0 || most > int(size/page/3) {
		t.Errorf("%d of %d pages were dirty at once", most, size/page)
	}
	Expect(t, table, Numbered(keys))
}

// Without fallocate, reserving writes zeros.
func TestSweepsReserveNothingThatIsWritten(t *testing.T) {
	s, table := startSweeps(t, Numbered(1000))
	PutAll(t, table, Numbered(100))
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Reserve {
			_, err := c.File.WriteAt(make([]byte, c.To-c.From), c.From)
			return err
		}
		return do()
	})()
	s.finish()
	Expect(t, table, Numbered(1000))
}

func TestSweepOfCrowdedSlotsChangesTheHash(t *testing.T) {
	Override(t, &rig.tuning.windowsFor, func(uint64) uint64 { return 4 })
	table, _ := newTable(t, &config{Capacity: 10_000})
	want := keysInWindow(table.editor().View.Hasher.Sum, 1, 2000)
	PutAll(t, table, want)
	before := StatsOf(t, table).Family
	Must(t, table.Resize(t.Context(), len(want)))
	if Expect(t, table, want); before == format.Universal || StatsOf(t, table).Family != format.Universal {
		t.Errorf("the family went from %d to %d", before, StatsOf(t, table).Family)
	}
}

func TestSweepReportsInAWindowWithoutRecords(t *testing.T) {
	s, table := startSweeps(t, Numbered(1))
	for range 64 {
		Must(t, table.Put([]byte("0"), make([]byte, 256<<10)))
	}
	done := &table.writer.jobs.running.Load().pace.done
	for last := done.Load(); s.step(); last = done.Load() {
		if work := done.Load() - last; work > 256<<10 {
			t.Fatalf("one step did %d bytes of work", work)
		}
	}
}

// A damaged key would get a slot away from its home, and never be found.
func TestSweepChecksWhatItReadsBack(t *testing.T) {
	Override(t, &rig.tuning.windowsFor, func(uint64) uint64 { return 4 })
	table, _ := newTable(t, nil)
	want := Pairs{"the key": "its value"}
	PutAll(t, table, want)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if err := do(); err != nil || c.Op != intercept.Write || c.From != int64(table.editor().View.LogOffset) {
			return err
		}
		_, err := c.File.WriteAt([]byte("?"), c.To-int64(len("yits value")))
		return err
	})
	err := table.Compact(t.Context())
	restore()
	WantErr(t, err, errs.ErrCorrupt)
	Expect(t, table, want)
}

func TestWritesAreSlowedForASweep(t *testing.T) {
	s, table := startSweeps(t, Numbered(20_000))
	PutAll(t, table, Numbered(100))
	p := &table.writer.jobs.running.Load().pace
	for p.discounted.Load() == 0 && s.step() {
		continue
	}
	Must(t, table.Put([]byte("0"), make([]byte, headStart+1000)))
	if s.finish(); s.slept == 0 {
		t.Error("the write lived on the job's lead")
	}
}

func TestAJobThatSweepsLosesItsLead(t *testing.T) {
	var p pace
	p.done.Store(100 * headStart)
	if owed := p.owed(tablefile.Totals{End: 3 * headStart}); owed != 0 {
		t.Errorf("far ahead, the job owes %d", owed)
	}
	p.resetLead(headStart)
	if near, far := p.owed(tablefile.Totals{End: 2 * headStart}), p.owed(tablefile.Totals{End: 3 * headStart}); near != 0 || far != 103*headStart {
		t.Errorf("the job owes %d and then %d", near, far)
	}
}

func TestAJobLeavesWritesOnlyTheMemoryThatIsSpare(t *testing.T) {
	for memory, want := range map[uint64]uint64{math.MaxInt64: math.MaxInt64/4*3/2 - 1200, 4000: 300, 3200: 100, 100: 100} {
		if got := logWithin(memory, 1600, 800); got != want {
			t.Errorf("with %d bytes of memory, %d may be written", memory, got)
		}
	}
}
