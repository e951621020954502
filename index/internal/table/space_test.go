package table

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

func keyOf(i int) []byte { return fmt.Appendf(nil, "key %07d", i) }

func wantNoSpace(t Fataler, err error) {
	t.Helper()
	WantErr(t, err, file.ErrNoSpace)
}

// lacking returns the bytes that an error says to free.
func lacking(t Fataler, err error) (bytes int64) {
	t.Helper()
	wantNoSpace(t, err)
	_, advice, _ := strings.Cut(err.Error(), ": free ")
	if _, scanErr := fmt.Sscan(advice, &bytes); scanErr != nil {
		t.Fatalf("%q does not say what to free", err)
	}
	return bytes
}

// putUntilRefused puts new keys, and returns how many there are then, and the refusal.
func putUntilRefused(s *stepper, table *Table, value []byte) (int, error) {
	for i := table.Len(); ; i++ {
		if err := table.Put(keyOf(i), value); err != nil {
			return i, err
		}
		s.step()
	}
}

func createAt(t *testing.T, path string, c *config) *Table {
	table, err := create(path, c)
	Must(t, err)
	t.Cleanup(func() { Must(t, table.Close()) })
	return table
}

func TestDeadRecordsNeverFillTheDisk(t *testing.T) {
	const disk = 2 << 20
	for _, c := range []struct{ value, stepEvery int }{{20, 3}, {1000, 1}, {1000, math.MaxInt}, {100_000, 1}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			s, _, path := onSizedDisk(t, disk)
			table, value := createAt(t, path, nil), make([]byte, c.value)
			keys := disk * 39 / 100 / (record.Size(len(keyOf(0)), c.value) + 32) // with the slots of a table that has just doubled
			for i := range Scale(10) * disk / (c.value + 100) {
				if err := table.Put(keyOf(i%keys), value); err != nil {
					t.Fatalf("put %d: %v; %+v", i, err, infoOf(t, table))
				}
				if i%c.stepEvery == 1%c.stepEvery {
					s.step()
				}
			}
			if info := infoOf(t, table); info.FailedRewrites > 0 || info.Rewrites == 0 {
				t.Errorf("got %+v", info)
			}
		})
	}
}

func TestAFullDiskHasAWayOut(t *testing.T) {
	value := make([]byte, 1000)
	for _, filler := range []string{"the table", "another file", "another file, while it is closed", "another file, after a kill"} {
		t.Run(filler, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 4<<20)
			table := createAt(t, path, nil)
			if filler != "the table" {
				for i := range 2000 {
					Must(t, table.Put(keyOf(i), value))
				}
				if s.finish(); strings.HasSuffix(filler, "closed") {
					Must(t, table.Close())
				} else if strings.HasSuffix(filler, "kill") {
					abandon(t, table)
				}
				if d.fill(); table.current.Load() == nil {
					var err error
					table, err = open(path, nil)
					Must(t, err)
					defer func() { Must(t, table.Close()) }()
				}
			}
			keys, err := putUntilRefused(s, table, value)
			wantNoSpace(t, err)
			taken, info := d.taken(), infoOf(t, table)
			if wantNoSpace(t, table.Put(keyOf(0), value)); d.taken() != taken || infoOf(t, table).LogBytes != info.LogBytes || keys < 2000 {
				t.Errorf("the refusal of key %d had an effect", keys)
			}
			for i := range keys * 92 / 100 {
				if _, err := table.Delete(keyOf(i)); err != nil {
					t.Fatalf("delete %d of %d: %v", i, keys, err)
				}
			}
			for i := range keys / 2 {
				Must(t, table.Put(keyOf(i), value))
			}
			Must(t, table.Verify(t.Context()))
		})
	}
}

// Deletes of short records take nearly what they free, so they use the reserve up.
func TestWhenTheReserveIsGone(t *testing.T) {
	for name, escape := range map[string]func(*testing.T, *Table, *sizedDisk, error){
		"free what the error says": func(t *testing.T, _ *Table, d *sizedDisk, err error) { d.size += blocks(lacking(t, err)) + blockSize },
		"free what Compact says": func(t *testing.T, table *Table, d *sizedDisk, _ error) {
			d.size += blocks(lacking(t, table.Compact(t.Context())))
			Must(t, table.Compact(t.Context()))
		},
		"Clear": func(t *testing.T, table *Table, _ *sizedDisk, _ error) { Must(t, table.Clear(t.Context())) },
		"DeleteFunc": func(t *testing.T, table *Table, _ *sizedDisk, _ error) {
			_, err := table.DeleteFunc(t.Context(), func(_, _ []byte) bool { return true })
			Must(t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 1<<20)
			table := createAt(t, path, nil)
			keys, err := putUntilRefused(s, table, nil)
			wantNoSpace(t, err)
			deleted := 0
			for err = nil; err == nil; deleted++ {
				_, err = table.Delete(keyOf(deleted))
			}
			if wantNoSpace(t, err); deleted < keys/8 {
				t.Errorf("only %d of %d keys could be deleted", deleted, keys)
			}
			escape(t, table, d, err)
			_, err = table.Delete(keyOf(keys - 1))
			Must(t, errors.Join(err, table.Put(keyOf(keys-1), nil)))
		})
	}
}

func TestNoAutoCompactKeepsNoReserve(t *testing.T) {
	s, d, path := onSizedDisk(t, 1<<20)
	table := createAt(t, path, &config{Capacity: 2000, NoAutoCompact: true})
	if _, err := putUntilRefused(s, table, make([]byte, 1000)); !file.NoSpace(err) || infoOf(t, table).LogBytes < d.size*95/100 {
		t.Errorf("got %v with %+v", err, infoOf(t, table))
	}
}

func TestARefusedWriteTakesNothingAndIsCheap(t *testing.T) {
	s, d, path := onSizedDisk(t, 2<<20)
	table, value := createAt(t, path, &config{Capacity: 1000, AutoGrow: true}), make([]byte, 1000)
	d.other = 800 << 10
	keys, err := putUntilRefused(s, table, value)
	if wantNoSpace(t, err); keys != 1000 {
		t.Fatalf("the table took %d keys", keys)
	}
	taken := d.taken()
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op != intercept.Space {
			t.Errorf("a refusal made a call to %s", c.Op)
		}
		return do()
	})()
	wantNoSpace(t, table.Put(keyOf(keys), value))
	wantNoSpace(t, table.Put(keyOf(0), make([]byte, d.size)))
	if wantNoSpace(t, table.Compact(t.Context())); d.taken() != taken {
		t.Errorf("the table went from %d bytes to %d", taken, d.taken())
	}
}

// A quota refuses what the disk says that it has.
func TestAReserveSurvivesARefusalThatWasNotForeseen(t *testing.T) {
	s, d, path := onSizedDisk(t, 4<<20)
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		err := do()
		if c.Op == intercept.Space {
			*c.Free += 1 << 30
		}
		return err
	})()
	table := createAt(t, path, nil)
	keys, err := putUntilRefused(s, table, make([]byte, 1000))
	wantNoSpace(t, err)
	d.fill()
	for i := range keys {
		_, err := table.Delete(keyOf(i))
		Must(t, err)
	}
	s.idle(time.Minute)
	Must(t, table.Put(nil, make([]byte, 1<<20)))
}

func TestAWriteDoesNotRepeatACostlyFailure(t *testing.T) {
	s := stepTasks(t)
	skipSyncs(t)
	table, _ := newTable(t, &config{Capacity: 4, AutoGrow: true})
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			return ErrInjected
		}
		return do()
	})
	for i := range 4 {
		Must(t, table.Put(keyOf(i), make([]byte, 400<<10)))
	}
	s.finish()
	for range 10 {
		WantErr(t, table.Put(keyOf(4), nil), ErrInjected)
	}
	if restore(); infoOf(t, table).FailedRewrites != 1 {
		t.Errorf("got %+v", infoOf(t, table))
	}
	s.idle(firstRetry)
	Must(t, table.Put(keyOf(4), nil))
}

// runOutAtRename has another program take so many bytes at the end of each job, which fails.
func runOutAtRename(d *sizedDisk, taken int64) (restore func()) {
	return rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			d.other = taken
			return file.ErrNoSpace
		}
		return do()
	})
}

func TestAHoldEndsOnceTheTableFreesRoom(t *testing.T) {
	for _, by := range []string{"deletes", "an idle reader"} {
		t.Run(by, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 64<<20)
			table, value := createAt(t, path, &config{Capacity: 4, AutoGrow: true}), make([]byte, 600<<10)
			for i := range 3 {
				Must(t, table.Put(keyOf(i), value))
			}
			if by == "an idle reader" {
				openReader(t, path)
				Must(t, table.Compact(t.Context()))
			}
			restore := runOutAtRename(d, d.size)
			Must(t, table.Put(keyOf(3), nil))
			s.finish()
			restore()
			wantNoSpace(t, infoOf(t, table).LastError)
			d.other = d.size - d.taken()
			for i := 0; by == "deletes" && i < 3; i++ {
				_, err := table.Delete(keyOf(i))
				Must(t, err)
			}
			Must(t, table.Put(keyOf(4), value))
			s.finish()
		})
	}
}

func TestAHoldForLackOfRoomEndsOnceThereIsMore(t *testing.T) {
	for name, taken := range map[string]int64{"the disk is full": 64 << 20, "the disk shows room": 32 << 20} {
		t.Run(name, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 64<<20)
			table := createAt(t, path, &config{Capacity: 4, AutoGrow: true})
			restore := runOutAtRename(d, taken)
			for i := range 4 {
				Must(t, table.Put(keyOf(i), make([]byte, 400<<10)))
			}
			s.finish()
			restore()
			d.other -= blockSize // too little
			wantNoSpace(t, table.Put(keyOf(4), nil))
			d.other = 0
			Must(t, table.Put(keyOf(4), nil))
			s.finish()
		})
	}
}

func TestAHoldEndsOnceFewerSlotsWouldFit(t *testing.T) {
	const keys = 80_000
	s, d, path := onSizedDisk(t, 64<<20)
	table := createAt(t, path, &config{Capacity: keys, AutoGrow: true})
	restore := runOutAtRename(d, d.size)
	var b batch
	for i := range keys {
		b.Put(keyOf(i), nil)
	}
	Must(t, table.apply(b))
	s.finish()
	restore()
	wantNoSpace(t, table.Put(keyOf(keys), nil))
	d.other = d.size - 2*d.taken() // room for a copy, but not with twice the slots
	Must(t, table.Put(keyOf(keys), nil))
	s.finish()
}

func TestSpaceComesBackUnasked(t *testing.T) {
	const keys = 3000
	singly := func(t *testing.T, table *Table) {
		for i := range keys {
			_, err := table.Delete(keyOf(i))
			Must(t, err)
		}
	}
	for name, purge := range map[string]func(*testing.T, *Table){
		"singly": singly,
		"as a batch": func(t *testing.T, table *Table) {
			var b batch
			for i := range keys {
				b.Delete(keyOf(i))
			}
			Must(t, table.apply(b))
		},
		"and closed at once": func(t *testing.T, table *Table) { singly(t, table); Must(t, table.Close()) },
		"cleared":            func(t *testing.T, table *Table) { Must(t, table.Clear(t.Context())) },
	} {
		t.Run(name, func(t *testing.T) {
			s, d, path := onSizedDisk(t, 1<<30)
			Override(t, &rig.tuning.leastGain, 32<<10) // less than the slots
			table := createAt(t, path, nil)
			for i := range keys {
				Must(t, table.Put(keyOf(i), make([]byte, 1000)))
			}
			s.finish()
			r, before := openReader(t, path), d.taken()
			purge(t, table)
			if s.idle(2 * watchEvery); d.taken() > before/10 || infoOf(t, r).Capacity != tablefile.FirstCapacity {
				t.Errorf("%d bytes of %d are left, and the table is %+v", d.taken(), before, infoOf(t, r))
			}
			Expect(t, r, nil)
		})
	}
}

func TestCompactionThatDoesNotFitWaitsForRoom(t *testing.T) {
	s, d, path := onSizedDisk(t, 64<<20)
	table := createAt(t, path, nil)
	for i := range 3000 {
		Must(t, table.Put(keyOf(i), make([]byte, 1000)))
	}
	s.finish()
	d.fill()
	for i := range 2000 {
		_, err := table.Delete(keyOf(i))
		Must(t, err)
	}
	s.idle(time.Minute)
	info := infoOf(t, table)
	if wantNoSpace(t, info.LastError); info.FailedRewrites > 0 {
		t.Errorf("a job that could not fit was started: %+v", info)
	}
	d.other = 0
	if s.idle(firstRetry); infoOf(t, table).DeadBytes > 0 || infoOf(t, table).LastError != nil {
		t.Errorf("got %+v", infoOf(t, table))
	}
}

// Without the wait, the file that a reader still holds would make the disk look full.
func TestWritesWaitForIdleReadersToLetGo(t *testing.T) {
	s, _, path := onSizedDisk(t, 2<<20)
	table := createAt(t, path, nil)
	openReader(t, path)
	for i := range 20_000 {
		Must(t, table.Put(keyOf(i%750), make([]byte, 1000)))
		if s.step(); i%2000 == 0 {
			s.idle(2 * watchEvery) // so that it holds a large file
		}
	}
}

func TestDeleteFuncWaitsForIdleReadersToLetGo(t *testing.T) {
	s, d, path := onSizedDisk(t, 64<<20)
	table := createAt(t, path, &config{Capacity: 3000})
	for i := range 2000 {
		Must(t, table.Put(keyOf(i), make([]byte, 1000)))
	}
	openReader(t, path)
	Must(t, table.Compact(t.Context()))
	d.fill()
	_, err := table.DeleteFunc(t.Context(), odd)
	if Must(t, err); table.Len() != 1000 {
		t.Errorf("%d keys are left", table.Len())
	}
	s.finish()
}

func TestOnlyAutomaticCompactionShrinksTheSlots(t *testing.T) {
	s := stepTasks(t)
	for _, c := range []config{{Capacity: 100_000}, {Capacity: 100_000, AutoGrow: true}} {
		table, _ := newTable(t, &c)
		PutAll(t, table, Numbered(10))
		PutAll(t, table, Numbered(10))
		PutAll(t, table, Numbered(10))
		Must(t, table.Compact(t.Context()))
		if s.finish(); infoOf(t, table).Capacity != 100_000 {
			t.Errorf("a few overwrites and Compact left %+v", infoOf(t, table))
		}
		if Must(t, table.Clear(t.Context())); infoOf(t, table).Capacity < 100_000 != c.AutoGrow {
			t.Errorf("Clear left %+v", infoOf(t, table))
		}
	}
}

func TestMaxBytesHoldsAtEveryMoment(t *testing.T) {
	const most = 1 << 20
	for seed, longest := range []int{1, 60, 2000, 60_000} {
		t.Run(fmt.Sprint(longest), func(t *testing.T) {
			s, d, path := onSizedDisk(t, 1<<30)
			table, rng := createAt(t, path, &config{MaxBytes: most}), rand.New(rand.NewPCG(1, uint64(seed)))
			keys, refusals := 2*most/(longest+50), 0
			for i := range max(3*keys, 2000) {
				var b batch
				var err error
				key, value := keyOf(rng.IntN(keys)), make([]byte, rng.IntN(longest))
				switch n := rng.IntN(1000); {
				case n < 700:
					err = table.Put(key, value)
				case n < 710:
					err = table.load(t.Context(), EntriesOf(Pairs{string(key): string(value), "loaded": string(value)}, nil))
				case n < 850:
					_, err := table.Delete(key)
					Must(t, err)
				default:
					b.Delete(key)
					Must(t, table.apply(b))
				}
				if s.steps(rng.IntN(2)); err == nil {
					continue
				}
				info := infoOf(t, table)
				live := info.LogBytes - info.DeadBytes + slotBytes*info.Keys + 2*int64(len(value))
				if refusals++; !errors.Is(err, errs.ErrFull) || live < most/3 {
					t.Fatalf("write %d: %v; %+v", i, err, info)
				}
			}
			if info := infoOf(t, table); d.peak > most || refusals == 0 || info.FailedRewrites > 0 {
				t.Errorf("it took up to %d bytes, after %d refusals: %+v", d.peak, refusals, info)
			}
		})
	}
}

func TestLoadCountsTowardsMaxBytes(t *testing.T) {
	const most = 4 << 20
	_, d, path := onSizedDisk(t, 1<<30)
	table, pairs := createAt(t, path, &config{MaxBytes: most}), Pairs{}
	add := func(bytes int) {
		for range bytes / 1030 {
			pairs[string(keyOf(len(pairs)))] = strings.Repeat("v", 1000)
		}
	}
	add(most * 32 / 100)
	Must(t, table.load(t.Context(), EntriesOf(pairs, nil)))
	want := maps.Clone(pairs)
	add(2 * most)
	WantErr(t, table.load(t.Context(), EntriesOf(pairs, nil)), errs.ErrFull)
	if Expect(t, table, want); d.peak > most {
		t.Errorf("it took %d bytes", d.peak)
	}
	Must(t, table.Put(nil, make([]byte, 100_000))) // the room has come back
}

func TestABoundThatIsExceededLosesNothing(t *testing.T) {
	s, d, path := onSizedDisk(t, 1<<30)
	want := Pairs{}
	for i := range 2000 {
		want[string(keyOf(i))] = strings.Repeat("v", 1000)
	}
	_, err := create(path, &config{Capacity: 40_000, MaxBytes: 1 << 20})
	WantErr(t, err, errs.ErrFull)
	table, err := open(buildAt(t, path, want, nil), &config{MaxBytes: 1 << 20})
	Must(t, err)
	WantErr(t, table.Put(nil, nil), errs.ErrFull)
	WantErr(t, table.Put(keyOf(0), nil), errs.ErrFull)
	Expect(t, table, want)
	for i := range 1900 {
		_, err := table.Delete(keyOf(i))
		Must(t, err)
	}
	Must(t, table.Put(nil, nil))
	if s.finish(); d.taken() > 1<<20 || table.Len() != 101 {
		t.Errorf("%d keys take %d bytes", table.Len(), d.taken())
	}
	Must(t, table.Close())
}

func TestWritesArePacedToTheRoomThatAJobLeaves(t *testing.T) {
	s, _, path := onSizedDisk(t, 2<<20)
	table := createAt(t, path, &config{Capacity: 1000})
	for i := 0; i < 2000 && !infoOf(t, table).Rewriting; i++ {
		Must(t, table.Put(keyOf(i%750), make([]byte, 1000)))
	}
	for i := range 30 { // less than the head start
		Must(t, table.Put(keyOf(i), make([]byte, 1000)))
	}
	if info := infoOf(t, table); s.slept == 0 || !info.Rewriting || info.DeadBytes > info.LogBytes/2 {
		t.Errorf("the writes slept for %v beside %+v", s.slept, info)
	}
}

// One such write goes from plenty of room to too little for a copy.
func TestALargeWriteCompactsFirstIfItWouldBeTooLateAfter(t *testing.T) {
	s, _, path := onSizedDisk(t, 10<<20)
	table := createAt(t, path, &config{Capacity: 100})
	Must(t, table.Put(nil, make([]byte, 1500<<10)))
	for i := range 14 { // 39% of the disk is live, and 10% dead
		Must(t, table.Put(keyOf(i%10), make([]byte, 240<<10)))
	}
	for range 10 {
		Must(t, table.Put(nil, make([]byte, 1500<<10)))
		s.finish()
	}
}

func TestGrowthWithLittleRoomTakesFewJobs(t *testing.T) {
	for room := int64(1000 << 10); room < 2000<<10; room += 200 << 10 {
		for _, c := range []struct{ disk, bound, value int64 }{{room, 0, 20}, {1 << 30, room, 4}} {
			t.Run(fmt.Sprint(c), func(t *testing.T) {
				s, _, path := onSizedDisk(t, c.disk)
				table := createAt(t, path, &config{MaxBytes: uint64(c.bound)})
				for i := 0; table.Put(keyOf(i), make([]byte, c.value)) == nil; i++ {
					if s.step(); table.writer.jobs.rewrites.Load() > 12 {
						t.Fatalf("got %+v", infoOf(t, table))
					}
				}
			})
		}
	}
}

func TestAFailedCompactionRefusesNoDeleteUnderABound(t *testing.T) {
	s, _, path := onSizedDisk(t, 1<<30)
	table := createAt(t, path, &config{Capacity: 15_000, MaxBytes: 1 << 20})
	keys, _ := putUntilRefused(s, table, nil)
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Open {
			return ErrInjected
		}
		return do()
	})()
	for i := range keys {
		var b batch // whose heading makes the file and its copy grow together
		b.Delete(keyOf(i))
		Must(t, table.apply(b))
	}
	WantErr(t, infoOf(t, table).LastError, ErrInjected)
}

func TestDeleteFuncThatDoesNotFitHoldsNothingOff(t *testing.T) {
	s, d, path := onSizedDisk(t, 64<<20)
	table := createAt(t, path, &config{Capacity: 3000, AutoGrow: true})
	for i := range 2000 {
		Must(t, table.Put(keyOf(i), make([]byte, 1000)))
	}
	d.fill()
	_, err := table.DeleteFunc(t.Context(), odd)
	d.other -= blocks(lacking(t, err))
	if info := infoOf(t, table); info.LastError != nil || info.FailedRewrites > 0 || table.writer.jobs.held(holdDue) {
		t.Errorf("got %+v", info)
	}
	_, err = table.DeleteFunc(t.Context(), odd)
	Must(t, err)
	s.finish()
}
