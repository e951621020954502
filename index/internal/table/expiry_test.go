package table

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

const year = 365 * 24 * time.Hour

func reopen(t *testing.T, table *Table, path string, kill bool, c *config) *Table {
	t.Helper()
	if kill {
		abandon(t, table)
	}
	Must(t, table.Close())
	table, err := open(path, c)
	Must(t, err)
	t.Cleanup(func() { Must(t, table.Close()) })
	return table
}

// spoilSlots leaves a killed table as a power cut might, so that the next handle replays the log.
func spoilSlots(t *testing.T, path string) {
	data := ReadFile(t, path)
	clear(data[boardOffset:logOffsetOf(data)])
	WriteFile(t, path, data)
}

func TestAKeyIsAbsentFromItsDeadlineOn(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, nil)
	r := openReader(t, path)
	want := items{"": {"", s.in(time.Second)}, "short": {"v", s.in(time.Second)}, "long": {strings.Repeat("v", 5000), s.in(time.Second)}}
	for key, i := range want {
		Must(t, table.PutUntil([]byte(key), []byte(i.value), i.deadline))
	}
	s.wall = s.wall.Add(time.Second - time.Millisecond) // the reaper does not run
	expectItems(t, table, want)
	expectItems(t, r, want)
	s.wall = s.wall.Add(time.Millisecond)
	expectItems(t, table, items{}, "", "short", "long")
	expectItems(t, r, items{}, "", "short", "long")

	var previous []byte
	swapped, err := table.Change(&record.Change{Op: record.Put, Key: []byte("long")}, &previous)
	deleted, deleteErr := table.Delete([]byte("short"))
	dropped, dropErr := table.DeleteFunc(t.Context(), func(key, _ []byte) bool { return len(key) == 0 })
	if Must(t, errors.Join(err, deleteErr, dropErr)); swapped || previous != nil || deleted || dropped != 0 {
		t.Errorf("writes found expired keys: %v, %q, %v, %d", swapped, previous, deleted, dropped)
	}
	Must(t, r.Close())
}

func TestAnExpiredRecordUncoversNoOlderValue(t *testing.T) {
	for _, life := range []time.Duration{time.Second, -year} { // one in the past must be stored too
		for _, end := range []string{"closed", "killed", "cut"} {
			s := stepTasks(t)
			table, path := newTable(t, nil)
			Must(t, errors.Join(table.Put([]byte("key"), []byte("older")), table.PutUntil([]byte("key"), []byte("newer"), s.in(life))))
			if end != "closed" {
				abandon(t, table)
			}
			if Must(t, table.Close()); end == "cut" {
				spoilSlots(t, path)
			}
			s.advance(time.Second)
			r, saved := openReader(t, path), TempPath(t)
			expectItems(t, r, items{}, "key")
			Must(t, r.Close())
			_, err := salvage(t.Context(), path, saved)
			Must(t, err)
			expectItems(t, openReader(t, saved), items{}, "key")
			table = reopen(t, table, path, false, nil)
			expectItems(t, table, items{}, "key")
			Must(t, table.Compact(t.Context()))
			Expect(t, table, nil)
		}
	}
}

// The clock moves on meanwhile, so a life that was measured anew from any of these would show.
func TestEveryCopyKeepsDeadlines(t *testing.T) {
	skipSyncs(t)
	s := stepTasks(t)
	want := items{"never": {"v", record.Never}, strings.Repeat("a long key ", 9): {"v", s.in(time.Hour + 7*time.Millisecond)}}
	var b batch
	for _, years := range []int{15, 200, 9000, 1 << 30} {
		want[strconv.Itoa(years)] = item{strings.Repeat("v", years%5000), record.DeadlineAt(s.wall.AddDate(years, 0, 0))}
	}
	for key, i := range want {
		b.PutUntil([]byte(key), []byte(i.value), i.deadline)
	}
	table, path := newTable(t, &config{TTL: time.Second}) // which is not for a put that says never
	Must(t, table.apply(b))
	elsewhere := func(write func(dst string) error) {
		dst := TempPath(t)
		Must(t, write(dst))
		expectItems(t, openReader(t, dst), want)
	}
	for _, copying := range []func(){
		func() { Must(t, table.Compact(t.Context())) },
		func() { Must(t, table.Resize(t.Context(), 1000)) },
		func() { table = reopen(t, table, path, true, nil) },
		func() { abandon(t, table); spoilSlots(t, path); table = reopen(t, table, path, false, nil) },
		func() { elsewhere(func(dst string) error { return table.Backup(t.Context(), dst) }) },
		func() {
			Must(t, table.Close())
			elsewhere(func(dst string) error { _, err := salvage(t.Context(), path, dst); return err })
			table = reopen(t, table, path, false, nil)
		},
	} {
		s.idle(2 * time.Second)
		copying()
		expectItems(t, table, want)
	}
}

func TestFirstDeadlineAtEveryStepOfAJob(t *testing.T) {
	skipSyncs(t)
	for steps, over := 0, false; !over; steps++ {
		s, table, path := startGrowth(t)
		s.steps(steps)
		over = len(s.tasks) == 0
		Must(t, table.PutUntil([]byte("0"), nil, s.in(time.Second)))
		s.finish()
		if data := ReadFile(t, path); data[8] != 2 || data[blockSize+8] != 2 || infoOf(t, table).Capacity != 200 {
			t.Fatalf("at step %d the headers have versions %d and %d", steps, data[8], data[blockSize+8])
		}
		if s.idle(2 * time.Second); table.Len() != 75 {
			t.Fatalf("at step %d the reaper lost track of the key", steps)
		}
	}
}

func TestOnlyADeadlineChangesTheVersion(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{Capacity: 1})
	version := func(want uint32) {
		t.Helper()
		backup := TempPath(t)
		Must(t, errors.Join(table.Compact(t.Context()), table.Backup(t.Context(), backup)))
		if got, copied := infoOf(t, table).Version, infoOf(t, openReader(t, backup)).Version; got != want || copied != want {
			t.Errorf("the version is %d, and its backup's %d", got, copied)
		}
	}
	Must(t, table.PutUntil(nil, nil, record.Never))
	WantErr(t, table.PutUntil([]byte("no room"), nil, s.in(time.Hour)), errs.ErrFull)
	_, err := table.SetDeadline([]byte("absent"), s.in(time.Hour))
	Must(t, err)
	version(1)
	_, err = table.SetDeadline(nil, s.in(time.Hour))
	Must(t, errors.Join(err, table.Clear(t.Context())))
	version(2)
}

func TestWhichWritesKeepADeadline(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{TTL: time.Minute})
	keep := func(value []byte, _ bool) ([]byte, bool, error) { return append(value, '+'), true, nil }
	var b batch
	b.Put([]byte("batch"), nil)
	for _, key := range []string{"put", "batch", "updated", "unset"} {
		Must(t, table.PutUntil([]byte(key), nil, s.in(time.Hour)))
	}
	_, err := table.SetDeadline([]byte("unset"), record.Never)
	Must(t, errors.Join(err, table.Put([]byte("put"), nil), table.apply(b)))
	for _, key := range []string{"updated", "unset", "new"} {
		Must(t, table.Update([]byte(key), keep))
	}
	expectItems(t, table, items{
		"put": {"", s.in(time.Minute)}, "batch": {"", s.in(time.Minute)},
		"updated": {"+", s.in(time.Hour)}, "unset": {"+", record.Never}, "new": {"+", s.in(time.Minute)},
	})
}

func TestNoWriteRevivesAnExpiredKey(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, nil)
	for _, key := range []string{"set", "set slowly", "updated", "updated slowly"} {
		Must(t, table.PutUntil([]byte(key), []byte("old"), s.in(time.Duration(len(key))*time.Second)))
	}
	table = reopen(t, table, path, false, nil)
	s.finish()
	s.wall = s.wall.Add(7 * time.Second) // the reaper does not run

	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.SyncDir { // of the first write
			s.wall = s.wall.Add(3 * time.Second)
		}
		return do()
	})
	for _, key := range []string{"set slowly", "set"} {
		if found, err := table.SetDeadline([]byte(key), s.in(time.Hour)); found || err != nil {
			t.Errorf("SetDeadline(%q) gave %v, %v", key, found, err)
		}
	}
	restore()
	Must(t, table.Update([]byte("updated"), func(value []byte, found bool) ([]byte, bool, error) {
		return fmt.Appendf(value, "%v", found), true, nil
	}))
	Must(t, table.Update([]byte("updated slowly"), func(value []byte, _ bool) ([]byte, bool, error) {
		s.wall = s.wall.Add(time.Minute)
		return value, true, nil
	}))
	expectItems(t, table, items{"updated": {"false", record.Never}}, "set", "set slowly", "updated slowly")
}

func TestTheReaperSparesAValueThatIsWrittenMeanwhile(t *testing.T) {
	skipSyncs(t)
	for _, compacting := range []bool{false, true} {
		for steps, over := 0, false; !over; steps++ {
			s := stepTasks(t)
			table, _ := newTable(t, nil)
			Must(t, errors.Join(table.PutUntil([]byte("a"), nil, s.in(time.Second)), table.PutUntil([]byte("b"), nil, s.in(time.Second))))
			s.finish()
			s.advance(time.Second)
			s.steps(steps)
			over = len(s.tasks) == 0
			if Must(t, table.Put([]byte("a"), []byte("new"))); compacting { // which puts it at the old record's offset
				reaping := s.tasks
				s.tasks = nil
				Must(t, table.Compact(t.Context()))
				s.tasks = append(s.tasks, reaping...)
			}
			s.finish()
			Expect(t, table, Pairs{"a": "new"})
		}
	}
}

func TestACallReadsTheClockAtMostOnce(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, nil)
	timed, plain, keys := []byte("timed"), []byte("plain"), slices.Repeat([][]byte{[]byte("timed")}, 200)
	Must(t, errors.Join(table.PutUntil(timed, []byte("v"), s.in(time.Hour)), table.Put(plain, []byte("v"))))
	readings := 0
	Override(t, &rig.system.Now, func() time.Time { readings++; return s.wall })
	table = reopen(t, table, table.file.Name(), false, &config{TTL: time.Hour})
	s.finish()
	keep := func(value []byte, _ bool) ([]byte, bool, error) { return value, true, nil }
	for name, call := range map[string]func(key []byte){
		"Get":      func(key []byte) { _, _, _ = table.Get(key) },
		"Has":      func(key []byte) { _, _ = table.Has(key) },
		"View":     func(key []byte) { _, _ = table.View(key, func([]byte) error { return nil }) },
		"Deadline": func(key []byte) { _, _, _ = table.Deadline(key) },
		"GetMany": func(key []byte) {
			_ = table.GetMany(slices.Repeat([][]byte{key}, len(keys)), func(int, []byte) error { return nil })
		},
		"Update": func(key []byte) { _ = table.Update(key, keep) },
	} {
		for key, want := range map[string]int{"timed": 1, "plain": 0} {
			readings = 0
			if call([]byte(key)); readings != want {
				t.Errorf("%s of the %s key read the clock %d times", name, key, readings)
			}
		}
	}
	for name, call := range map[string]func(){
		"Swap":        func() { _, _ = table.Change(&record.Change{Op: record.Put, Key: timed}, new([]byte)) },
		"SetDeadline": func() { _, _ = table.SetDeadline(timed, s.in(time.Minute)) },
		"Load":        func() { _ = table.load(t.Context(), EntriesOf(Numbered(100), nil)) },
		"All":         func() { _, _ = Contents(table) },
	} {
		readings = 0
		if call(); readings != 1 {
			t.Errorf("%s read the clock %d times", name, readings)
		}
	}
}

func TestAClockThatIsSetBackRevivesNoReapedKey(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, &config{TTL: time.Second})
	PutAll(t, table, Numbered(10))
	s.idle(2 * time.Second)
	s.wall = s.wall.Add(-time.Hour)
	Expect(t, table, nil)
	abandon(t, table)
	spoilSlots(t, path)
	Expect(t, reopen(t, table, path, false, nil), nil)
}

func TestAClockThatIsSetForwardWakesTheReaper(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{TTL: 200 * year})
	PutAll(t, table, Numbered(10))
	s.wall = s.wall.Add(200 * year)
	s.idle(longestNap)
	Expect(t, table, nil)
}

func TestSteadyInsertsLevelOff(t *testing.T) {
	const perSecond = 500
	for name, background := range map[string]bool{"reaped in the background": true, "with the reaper starved": false} {
		t.Run(name, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 1<<30)
			table := createAt(t, path, &config{TTL: 4 * time.Second})
			live := int64(4 * perSecond * 1000)
			for i := range Scale(10) * 8 * perSecond {
				Must(t, table.Put(keyOf(i), make([]byte, 1000)))
				if background {
					s.advance(time.Second / perSecond)
				} else {
					s.wall = s.wall.Add(time.Second / perSecond)
				}
				s.steps(2)
				if table.Len() > 6*perSecond {
					t.Fatalf("after %d puts there are %d keys", i, table.Len())
				}
			}
			if s.idle(10 * time.Second); d.peak > 5*live || table.Len() > 0 || d.taken() > d.peak/5 {
				t.Errorf("the peak was %d bytes, and %d are left for %d keys", d.peak, d.taken(), table.Len())
			}
		})
	}
}

func TestWritersThatNeverStayStillDropExpiredKeys(t *testing.T) {
	skipSyncs(t)
	s := stepTasks(t)
	path := buildFile(t, nil, &config{Capacity: 8, AutoGrow: true})
	for i := range 60 {
		table, err := open(path, &config{TTL: 3 * time.Second})
		Must(t, err)
		Must(t, errors.Join(table.Put(keyOf(i), nil), table.Close()))
		s.advance(time.Second)
	}
	if info := infoOf(t, openReader(t, path)); info.Capacity > 8 {
		t.Errorf("got %+v", info)
	}
}

func TestCopiesLeaveOutExpiredKeys(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{TTL: time.Second})
	PutAll(t, table, Numbered(10))
	Must(t, table.PutUntil([]byte("kept"), nil, s.in(time.Hour)))
	s.wall = s.wall.Add(time.Second) // the reaper does not run
	backup, exported := TempPath(t), Pairs{}
	Must(t, errors.Join(table.Backup(t.Context(), backup), table.Export(t.Context(), TempPath(t), func(pairs mapped.Source) error {
		return pairs(func(key, value []byte) error { exported[string(key)] = string(value); return nil })
	})))
	expectFile(t, backup, Pairs{"kept": ""})
	Must(t, table.Resize(t.Context(), 1))
	if Expect(t, table, exported); len(exported) != 1 || infoOf(t, table).DeadBytes > 0 {
		t.Errorf("it exported %v, and is %+v", exported, infoOf(t, table))
	}
}

func TestAFullTableWithExpiredKeysTakesNewOnes(t *testing.T) {
	for name, c := range map[string]struct {
		config
		value int
	}{
		"capacity":                 {config{Capacity: 100}, 10},
		"MaxBytes":                 {config{MaxBytes: 1 << 20}, 1000},
		"disk":                     {config{}, 1000},
		"disk, with short records": {config{}, 0},
	} {
		for _, reopened := range []bool{false, true} {
			t.Run(fmt.Sprint(name, reopened), func(t *testing.T) {
				s, _, path := onSizedDisk(t, 1<<20+int64(c.MaxBytes))
				c.TTL = time.Second
				table, value := createAt(t, path, &c.config), make([]byte, c.value)
				keys, _ := putUntilRefused(s, table, value)
				if s.finish(); reopened {
					table = reopen(t, table, path, false, &c.config)
				}
				s.wall = s.wall.Add(time.Second) // the reaper's alarm does not ring
				for i := range keys * 9 / 10 {
					if err := table.Put(keyOf(keys+i), value); err != nil {
						t.Fatalf("key %d of %d: %v", i, keys, err)
					}
				}
			})
		}
	}
}

func TestAnIdleTableDoesNothingUntilAKeyIsDue(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	if s.idle(2 * time.Second); len(s.timers) > 0 {
		t.Errorf("%d timers are set", len(s.timers))
	}
	Must(t, table.PutUntil(nil, nil, s.in(time.Hour)))
	table = reopen(t, table, path, false, nil)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		t.Errorf("an idle table made a call to %s", c.Op)
		return do()
	})
	s.idle(time.Hour - time.Second)
	restore()
	if s.idle(5 * time.Second); table.Len() != 10 || len(s.timers) > 0 {
		t.Errorf("%d keys and %d timers are left", table.Len(), len(s.timers))
	}
}

func TestTheReaperReadsOnlyTheSpansThatAreDue(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{Capacity: 5000, TTL: time.Hour})
	for i := range 3000 {
		if Must(t, table.Put(keyOf(i), make([]byte, 1000))); i == 1500 {
			Must(t, table.PutUntil(nil, nil, s.in(time.Second)))
		}
	}
	s.finish()
	s.advance(time.Second)
	steps := 0
	for ; s.step(); steps++ {
		continue
	}
	if table.Len() != 3000 || steps > 5 || len(table.writer.core.deadlines.spans) > 50 {
		t.Errorf("%d keys are left after %d steps", table.Len(), steps)
	}
}

func TestTheReaperPassesOverDamage(t *testing.T) {
	s := stepTasks(t)
	table, err := create(TempPath(t), &config{TTL: time.Second})
	Must(t, err)
	PutAll(t, table, Numbered(10))
	table.editor().View.Log.Bytes[1]++
	if s.idle(2 * time.Second); table.Len() != 1 {
		t.Errorf("%d keys are left", table.Len())
	}
	abandon(t, table)
}

func TestNeverStaysNeverWhenAPutMustWait(t *testing.T) {
	stepTasks(t)
	table, _ := newTable(t, &config{Capacity: 1, AutoGrow: true, TTL: time.Hour})
	Must(t, errors.Join(table.PutUntil([]byte("a"), nil, record.Never), table.PutUntil([]byte("b"), nil, record.Never)))
	expectItems(t, table, items{"a": {"", record.Never}, "b": {"", record.Never}})
}

// Delete records for all the expired keys would leave too little for the job that drops them.
func TestTheReaperLeavesTheReserveToAJob(t *testing.T) {
	s, d, path := onSizedDisk(t, 1<<30)
	table := createAt(t, path, nil)
	put := func(i int) error {
		deadline := s.in(time.Hour)
		if i%50 == 0 {
			deadline = record.Never
		}
		return table.PutUntil(fmt.Appendf(nil, "%036d", i), nil, deadline)
	}
	for i := 0; put(i) == nil; i++ {
		if s.step(); i == 30_000 {
			s.finish()
			d.fill()
		}
	}
	s.advance(2 * time.Hour)
	s.idle(time.Second)
	Must(t, put(1))
}

// A write there would start a flush, which would mark as synced what the disk has lost.
func TestTheReaperDoesNotWriteToAFileThatTheDiskLacks(t *testing.T) {
	s := stepTasks(t)
	table, path := newTable(t, &config{TTL: time.Second})
	PutAll(t, table, Numbered(10))
	abandon(t, table)
	s.advance(time.Second)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename && len(s.timers) > 0 {
			t.Error("an alarm is set during the copy")
		}
		if c.Op == intercept.ReadBack {
			return intercept.ErrNotStored
		}
		return do()
	})
	table = reopen(t, table, path, false, nil)
	restore()
	s.idle(time.Second)
	Expect(t, table, nil)
}

func TestAPutTriesAgainIfAnotherHasReapedMeanwhile(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{TTL: time.Second})
	Must(t, table.Put(nil, nil))
	r := &table.writer.reaper
	before := r.progress()
	s.idle(2 * time.Second)
	if now := new(tablefile.Moment); !r.makeWay(t.Context(), errs.ErrFull, before, now) || r.makeWay(t.Context(), errs.ErrFull, r.progress(), now) {
		t.Error("a put should try again exactly if a key has gone since it was refused")
	}
}
