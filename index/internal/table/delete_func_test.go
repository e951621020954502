package table

import (
	"context"
	"maps"
	"slices"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

func odd(key, _ []byte) bool { return len(key) > 0 && key[len(key)-1]%2 == 1 }

func TestDeleteFuncIsOneStepAndSparesWhatIsWrittenMeanwhile(t *testing.T) {
	skipSyncs(t)
	for _, clearing := range []bool{false, true} {
		for steps, over := 1, false; !over; steps++ {
			s := stepTasks(t)
			table, path := newTable(t, nil)
			before, after, calls := Numbered(20), Pairs{}, map[string]int{}
			PutAll(t, table, before)
			s.finish() // so that every step is the job's
			var deleted uint64
			s.start(func() {
				var err error
				if clearing {
					err = table.Clear(t.Context())
				} else {
					deleted, err = table.DeleteFunc(t.Context(), func(key, value []byte) bool { calls[string(key)]++; return odd(key, value) })
				}
				Must(t, err)
			})
			for key, value := range before {
				if !clearing && !odd([]byte(key), nil) {
					after[key] = value
				}
			}
			s.steps(steps)
			over = len(s.tasks) == 0
			got, err := Contents(table)
			Must(t, err)
			swapped := maps.Equal(got, after)
			if !swapped && !maps.Equal(got, before) {
				t.Fatalf("at step %d the table is %v", steps, got)
			}
			written := Pairs{"1": "again", "21": "new"}
			PutAll(t, table, written)
			maps.Copy(after, written)
			s.finish()
			// A key that is written before the move is never removed.
			if Expect(t, table, after); !clearing && (deleted != 9 || swapped) && (deleted != 10 || !swapped) {
				t.Errorf("at step %d it counted %d", steps, deleted)
			}
			if slices.ContainsFunc(slices.Collect(maps.Values(calls)), func(n int) bool { return n > 1 }) {
				t.Errorf("the calls were %v", calls)
			}
			ExpectOnly(t, path)
		}
	}
}

func TestMoreKeysThanAClearedTableHoldsWaitForIt(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{Capacity: 10_000, AutoGrow: true})
	PutAll(t, table, Numbered(2000))
	s.finish()
	s.start(func() { Must(t, table.Clear(t.Context())) })
	s.steps(3)
	PutAll(t, table, Numbered(1000)) // which adds no key to the old file
	s.finish()
	Expect(t, table, Numbered(1000))
}

func TestDeleteFuncThatMatchesNothingWritesNoFile(t *testing.T) {
	table, _ := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	deleted, err := table.DeleteFunc(t.Context(), func(key, _ []byte) bool { has, _ := table.Has(key); return !has })
	if Must(t, err); deleted != 0 || infoOf(t, table).Rewrites != 0 {
		t.Errorf("it deleted %d, and left %+v", deleted, infoOf(t, table))
	}
}

func TestDeleteFuncThatPanicsOrIsCanceledChangesNothing(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(1000))
	func() {
		defer func() {
			if recover() != "the caller's" {
				t.Error("the panic did not come through")
			}
		}()
		_, _ = table.DeleteFunc(t.Context(), func(_, _ []byte) bool { panic("the caller's") })
	}()
	ctx, cancel := context.WithCancel(t.Context())
	_, err := table.DeleteFunc(ctx, func(_, _ []byte) bool { cancel(); return true })
	WantErr(t, err, context.Canceled)
	Must(t, table.Compact(t.Context()))
	Expect(t, table, Numbered(1000))
	ExpectOnly(t, path)
}

// The count at the end of the job cannot show it, since a key that was dropped has been written again.
func TestDeleteFuncDropsNoKeyThatTheSlotsHaveLost(t *testing.T) {
	s := stepTasks(t)
	table, err := create(TempPath(t), nil)
	Must(t, err)
	PutAll(t, table, Numbered(10))
	var m tablefile.Match
	Must(t, table.editor().Find(&m, []byte("4")))
	table.editor().View.Slots[m.Cursor.Index].Store(uint64(probe.Empty))
	asked := false
	s.start(func() {
		_, err = table.DeleteFunc(t.Context(), func(key, _ []byte) bool { asked = true; return odd(key, nil) })
	})
	for !asked && s.step() {
		continue
	}
	Must(t, table.Put([]byte("1"), nil))
	s.finish()
	WantErr(t, err, errs.ErrCorrupt)
	abandon(t, table)
}

// A plan that waits for the job would otherwise delete a key that has gone, and miscount.
func TestBatchIsPlannedAgainAfterDeleteFunc(t *testing.T) {
	s := stepTasks(t)
	table, _ := newTable(t, &config{Capacity: 10})
	PutAll(t, table, Numbered(10))
	s.start(func() { _, err := table.DeleteFunc(t.Context(), odd); Must(t, err) })
	s.steps(2)
	Must(t, table.load(t.Context(), EntriesOf(Pairs{"a": "", "b": ""}, nil)))
	if s.finish(); table.Len() != 7 {
		t.Errorf("%d keys are left", table.Len())
	}
}
