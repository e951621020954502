package table

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// startGrowth returns a table of 76 keys whose growth from 100 has just been started.
func startGrowth(t *testing.T) (*stepper, *Table, string) {
	s := stepTasks(t)
	table, path := newTable(t, &config{Capacity: 100, AutoGrow: true})
	if PutAll(t, table, Numbered(75)); infoOf(t, table).Rewriting {
		t.Fatal("growth started too early")
	}
	if PutAll(t, table, Numbered(76)); !infoOf(t, table).Rewriting {
		t.Fatal("growth has not started")
	}
	return s, table, path
}

func TestWritesGoOnAtEveryStepOfAJob(t *testing.T) {
	s, table, path := startGrowth(t)
	want, progress, steps := Numbered(76), 0.0, 0
	for ; s.step(); steps++ {
		info := infoOf(t, table)
		if info.Rewriting {
			progress = max(progress, info.Progress)
		}
		key := strconv.Itoa(steps)
		_, err := table.Delete([]byte(key))
		delete(want, key)
		want["new "+key], want["75"] = key, key
		Must(t, errors.Join(err, table.Put([]byte("new "+key), []byte(key)), table.Put([]byte("75"), []byte(key))))
		if Expect(t, table, want); infoOf(t, table).Rewrites != info.Rewrites {
			t.Fatal("a write waited for the job")
		}
	}
	if info := infoOf(t, table); steps < 10 || progress < 0.5 || info.Capacity != 200 || info.Rewrites != 1 || info.Rewriting {
		t.Errorf("after %d steps and progress up to %v: %+v", steps, progress, info)
	}
	ExpectOnly(t, path)
}

func TestNoSyncHoldsTheWritersLock(t *testing.T) {
	s, table, _ := startGrowth(t)
	syncs := 0
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if IsSync(c) {
			syncs++
			if !table.mu.TryLock() {
				t.Errorf("writes wait for a %s", c.Op)
			} else {
				table.mu.Unlock()
			}
		}
		return do()
	})()
	for i := 0; s.step(); i++ {
		Must(t, table.Put([]byte("0"), nil))
	}
	if syncs != 3 {
		t.Errorf("the job made %d syncs", syncs)
	}
}

// From the rename on, a power cut may leave the new file.
func TestDraftHasSyncedWhatAnySyncCovered(t *testing.T) {
	skipSyncs(t)
	for steps, over := 0, false; !over; steps++ {
		s, table, _ := startGrowth(t)
		var durable []byte // of the new file
		var returned bool
		old := table.editor().Header.Salt
		restore := rig.system.Set(func(c intercept.Call, do func() error) error {
			if c.Op == intercept.Sync {
				if h, err := tablefile.ReadHeader(c.File, ""); err == nil && h.Salt != old {
					durable, _ = io.ReadAll(io.NewSectionReader(c.File, 0, c.To))
				}
			}
			if c.Op == intercept.Rename && returned && !bytes.Contains(durable, []byte("a synced value")) {
				t.Errorf("a Sync at step %d is not covered", steps)
			}
			return do()
		})
		s.steps(steps)
		over = len(s.tasks) == 0
		Must(t, errors.Join(table.Put([]byte("0"), []byte("a synced value")), table.Sync()))
		returned = true
		s.finish()
		restore()
	}
}

// Whenever the job comes back for the lock, there is more to copy than it may under it.
func TestMuchIsNeverCopiedUnderTheLock(t *testing.T) {
	s, table, _ := startGrowth(t)
	Override(t, &rig.tuning.lastStretch, 1000)
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Write && c.To-c.From > 1000 {
			if !table.mu.TryLock() {
				t.Errorf("writes wait while %d bytes are copied", c.To-c.From)
			} else {
				table.mu.Unlock()
			}
		}
		return do()
	})()
	for i := 0; s.step(); i++ {
		if j := table.writer.jobs.running.Load(); j != nil && len(table.writer.flusher.turn) == 0 && i < 100 && i%7 != 0 {
			Must(t, table.Put([]byte("0"), make([]byte, 2000*(i%2))))
		}
	}
}

func TestWritesThatOutrunAJobAreSlowedALittle(t *testing.T) {
	s, table, _ := startGrowth(t)
	if PutAll(t, table, Numbered(77)); s.slept != 0 {
		t.Errorf("the first writes slept for %v", s.slept)
	}
	for name, write := range map[string]func(){
		"a new key":     func() { Must(t, table.Put([]byte(strconv.Itoa(table.Len())), nil)) },
		"a large value": func() { Must(t, table.Put([]byte("0"), make([]byte, 50_000))) },
	} {
		s, table, _ = startGrowth(t)
		for range 10 {
			s.slept = 0
			write()
		}
		if s.slept != pause || !infoOf(t, table).Rewriting {
			t.Errorf("far ahead of the job, %s slept for %v", name, s.slept)
		}
		s.finish()
	}
}

func TestWriteAtTheCapacityWaitsForGrowth(t *testing.T) {
	_, table, _ := startGrowth(t)
	PutAll(t, table, Numbered(101))
	if Expect(t, table, Numbered(101)); infoOf(t, table).Capacity != 200 || infoOf(t, table).Rewrites != 1 {
		t.Errorf("got %+v", infoOf(t, table))
	}
}

func TestCapacityStaysExactDuringAJob(t *testing.T) {
	for _, c := range []struct{ resize, fits int }{{0, 12}, {11, 11}, {13, 13}} {
		s := stepTasks(t)
		table, _ := newTable(t, &config{Capacity: 12})
		PutAll(t, table, Numbered(10))
		s.start(func() { Must(t, table.Resize(t.Context(), c.resize)) })
		s.steps(3)
		PutAll(t, table, Numbered(c.fits))
		WantErr(t, table.Put([]byte("extra"), nil), errs.ErrFull)
		s.finish()
		Expect(t, table, Numbered(c.fits))
	}
}

func TestFailedJobShowsAndIsTriedAgain(t *testing.T) {
	s, table, path := startGrowth(t)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			return ErrInjected
		}
		return do()
	})
	s.finish()
	table.writer.jobs.backoff.until = table.writer.jobs.backoff.until.Add(time.Hour) // however slow this test is
	PutAll(t, table, Numbered(100))
	info := infoOf(t, table)
	if WantErr(t, info.LastError, ErrInjected); info.Rewriting || info.FailedRewrites != 1 {
		t.Errorf("got %+v", info)
	}
	WantErr(t, table.Put([]byte("extra"), nil), ErrInjected) // which alone has no room
	restore()
	Expect(t, table, Numbered(100))
	ExpectOnly(t, path)

	if wait := table.writer.jobs.backoff.until.Sub(s.now()); wait > 2*firstRetry || table.writer.jobs.backoff.wait != 2*firstRetry {
		t.Errorf("the next try is in %v", wait)
	}
	table.writer.jobs.backoff.until = s.now()
	_, err := table.Delete([]byte("99"))
	Must(t, err)
	PutAll(t, table, Numbered(100))
	if s.finish(); infoOf(t, table).LastError != nil || infoOf(t, table).Capacity != 200 {
		t.Errorf("got %+v", infoOf(t, table))
	}
}

func TestWriteGetsTheRoomThatAJobHasTaken(t *testing.T) {
	s, table, path := startGrowth(t)
	s.steps(3)
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Reserve && table.writer.jobs.running.Load() != nil {
			return ErrInjected
		}
		return do()
	})()
	Must(t, table.Put([]byte("0"), make([]byte, 1<<20)))
	ExpectOnly(t, path)
}

// Slots that have lost a key are well formed, and only the count shows it.
func TestJobDropsNoKeyThatTheSlotsHaveLost(t *testing.T) {
	table, err := create(TempPath(t), nil)
	Must(t, err)
	PutAll(t, table, Numbered(1)) // without a dead record, the slots are not asked
	PutAll(t, table, Numbered(10))
	var m tablefile.Match
	c := table.editor().View
	Must(t, c.Find(&m, []byte("3"), c.Hasher.Sum([]byte("3"))))
	c.Slots[m.Cursor.Index].Store(uint64(probe.Empty))
	WantErr(t, table.Compact(t.Context()), errs.ErrCorrupt)
	abandon(t, table)
}

func TestCloseAbandonsAJobAtEveryStep(t *testing.T) {
	skipSyncs(t)
	abandoned := 0
	for steps, over := 0, false; !over; steps++ {
		s, table, path := startGrowth(t)
		s.steps(steps)
		over = len(s.tasks) == 0
		if Must(t, table.Close()); len(s.tasks) > 0 {
			t.Fatalf("a task outlived Close at step %d", steps)
		}
		ExpectOnly(t, path)
		r := openReader(t, path)
		if Expect(t, r, Numbered(76)); infoOf(t, r).Capacity == 100 {
			abandoned++
		}
	}
	if abandoned < 10 {
		t.Errorf("only %d jobs were abandoned", abandoned)
	}
}

func TestCompactEndsWithItsContextOrTable(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var results [3]error
	for i, ctx := range []context.Context{ctx, ctx, t.Context()} {
		s.start(func() { results[i] = table.Compact(ctx) })
		if s.steps(3); i == 1 {
			cancel()
			s.finish()
		}
	}
	failures := infoOf(t, table).FailedRewrites
	Must(t, table.Close())
	s.finish()
	for i, want := range []error{context.Canceled, context.Canceled, errs.ErrClosed} {
		WantErr(t, results[i], want)
	}
	if ExpectOnly(t, path); failures != 0 {
		t.Errorf("%d rewrites count as failed", failures)
	}
}

func TestOneWriteAtATimeStillGrowsAndCompacts(t *testing.T) {
	skipSyncs(t)
	stepTasks(t)
	path, want := buildFile(t, nil, &config{Capacity: 8, AutoGrow: true}), Pairs{}
	for i := range 40 {
		key := strconv.Itoa(min(i, 7)) // which never needs growth, and only calls for it
		want[key] = strings.Repeat(strconv.Itoa(i%10), 100<<10)
		table, err := open(path, nil)
		Must(t, err)
		Must(t, errors.Join(table.Put([]byte(key), []byte(want[key])), table.Close()))
		r := openReader(t, path)
		if info := infoOf(t, r); info.FileBytes > 2200<<10 || i >= 7 && info.Capacity != 16 {
			t.Fatalf("after write %d: %+v", i, info)
		}
		Must(t, r.Close())
	}
	expectFile(t, path, want)
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	skipSyncs(t)
	Override(t, &rig.tuning.longestTail, 1000)
	before := runtime.NumGoroutine()
	for keys := 190; keys < 800; keys += 37 {
		table, path := newTable(t, nil)
		PutAll(t, table, Numbered(keys))
		Must(t, table.Close())
		ExpectOnly(t, path)
	}
	// A goroutine that has said that it is done may yet have to return.
	for deadline := time.Now().Add(time.Minute); runtime.NumGoroutine() > before; runtime.Gosched() {
		if time.Now().After(deadline) {
			t.Fatalf("%d goroutines are left", runtime.NumGoroutine()-before)
		}
	}
}

func TestFaultInAJobIsAnError(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be shortened")
	SkipIfEmulated(t, NoFaultAddress)
	if RaceEnabled {
		t.Skip("a fault in an atomic load cannot be recovered from")
	}
	skipSyncs(t)
	for steps, over := 1, false; !over; steps++ {
		for _, cutDraft := range []bool{false, true} {
			s := stepTasks(t)
			table, err := create(TempPath(t), nil)
			Must(t, err)
			PutAll(t, table, Numbered(10))
			s.finish() // so that every step is the job's
			cut := table.file.Truncate
			restore := rig.system.Set(func(c intercept.Call, do func() error) error {
				if cutDraft && c.Op == intercept.Write && s.running != nil {
					cut = c.File.Truncate
				}
				return do()
			})
			s.start(func() { err = table.Compact(t.Context()) })
			s.steps(steps)
			restore()
			if over = len(s.tasks) == 0 || table.writer.jobs.running.Load().pace.over; !over {
				Must(t, errors.Join(table.Put(nil, nil), cut(0)))
				// A draft is written again from its start, so that alone may pass.
				if s.finish(); err == nil && !cutDraft {
					t.Errorf("no error at step %d", steps)
				}
			}
			abandon(t, table)
		}
	}
}

func TestBuiltTableHasRoom(t *testing.T) {
	table, err := open(buildFile(t, Numbered(1000), nil), nil)
	Must(t, err)
	if PutAll(t, table, Numbered(1100)); infoOf(t, table).Rewriting || infoOf(t, table).Rewrites > 0 {
		t.Errorf("got %+v", infoOf(t, table))
	}
	Must(t, table.Close())
}

func TestJobCopiesALongLogOfBatches(t *testing.T) {
	skipSyncs(t)
	s, table, _ := startGrowth(t)
	s.steps(8)
	want := Numbered(76)
	for round, size := range []int{700 << 10, 9, 30 << 20, 400 << 10} { // across huge pages, and the first mapping
		more := Pairs{"1": strings.Repeat("a", size), "2": strings.Repeat("b", size+round), "3": strings.Repeat("c", size)}
		Must(t, table.load(t.Context(), EntriesOf(more, nil)))
		maps.Copy(want, more)
	}
	s.finish()
	if Expect(t, table, want); infoOf(t, table).Capacity != 200 {
		t.Errorf("got %+v", infoOf(t, table))
	}
}

func TestLongTailIsFlushedUnasked(t *testing.T) {
	s := stepTasks(t)
	shrinkLimits(t)
	table, err := create(TempPath(t), nil)
	Must(t, err)
	for size, unsynced := range []bool{true, false, true, false} {
		Must(t, table.Put(nil, make([]byte, 1000+size)))
		if s.finish(); infoOf(t, table).UnsyncedBytes > 0 != unsynced {
			t.Errorf("after write %d: %+v", size, infoOf(t, table))
		}
	}
	// The kernel tells of a failure only once, so the next Sync must.
	Must(t, table.Put(nil, make([]byte, 3000)))
	restore := rig.system.Set(func(intercept.Call, func() error) error { return ErrInjected })
	s.finish()
	restore()
	for _, err := range []error{infoOf(t, table).LastError, table.Sync(), table.Close()} {
		WantErr(t, err, ErrInjected)
	}
}

func TestBurstThatEndsDuringAFlushIsFlushedToo(t *testing.T) {
	s := stepTasks(t)
	shrinkLimits(t)
	for steps, over := 0, false; !over; steps++ {
		table, _ := newTable(t, nil)
		Must(t, table.Put(nil, make([]byte, 3000)))
		s.steps(steps)
		over = len(s.tasks) == 0
		Must(t, table.Put(nil, make([]byte, 3000)))
		if s.finish(); infoOf(t, table).UnsyncedBytes > 0 {
			t.Errorf("after a write at step %d: %+v", steps, infoOf(t, table))
		}
	}
}

func TestInfoAgreesWithStats(t *testing.T) {
	table, path := newTable(t, &config{Capacity: 50})
	r := openReader(t, path)
	check := func(handle *Table, unsynced bool) {
		t.Helper()
		i, s := infoOf(t, handle), StatsOf(t, handle)
		if i.Keys != s.Keys || i.FileBytes != s.FileBytes || i.Capacity != 50 || i.LogBytes != s.Detail.LogBytes ||
			i.DeadBytes != s.Detail.DeadBytes || i.DeadBytes == 0 || i.UnsyncedBytes > 0 != unsynced {
			t.Errorf("Info is %+v, and Stats %+v", i, s)
		}
	}
	PutAll(t, table, Numbered(20))
	Must(t, table.load(t.Context(), EntriesOf(Numbered(30), nil)))
	_, err := table.Delete([]byte("3"))
	Must(t, err)
	check(table, true)
	check(r, true)
	Must(t, table.Sync())
	table.mu.Lock() // as a long write would
	check(table, false)
	table.mu.Unlock()
	Must(t, table.Close())
	check(r, false)
	_, err = table.Info()
	if WantErr(t, err, errs.ErrClosed); !file.ReplacesOpenFiles {
		Must(t, r.Close())
	}
}

// A revoked mapping keeps its addresses for as long as its view can be reached.
func TestReplacedViewCanBeCollected(t *testing.T) {
	table, _ := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	old := weak.Make(table.current.Load().Mapping)
	Must(t, table.Compact(t.Context()))
	if runtime.GC(); old.Value() != nil {
		t.Error("something still points to the old mapping")
	}
	runtime.KeepAlive(table)
}
