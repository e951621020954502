package table

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestEachFileOperationFailsInTurn(t *testing.T) {
	forgiven, s := 0, stepTasks(t)
	seedTables(t)
	Override(t, &rig.tuning.shortestSweep, 1)
	Override(t, &rig.tuning.windowsFor, func(capacity uint64) uint64 { return capacity / 8 }) // the first growth has no sweep
	kinds := FailEachCallOn(t, rig.system, func(arm func(bool), failed func() intercept.Op) {
		path := TempPath(t)
		var table *Table
		want, reported, staleError, inJob := Pairs{}, false, false, false
		step := func(writes Pairs, do func() error) {
			arm(true)
			writer := table
			err := do()
			s.steps(5)
			arm(false)
			if writer != nil && writer.writer.jobs.failures.Load() > 0 {
				inJob = true // which Info reports, and which fails no write that has room
			}
			if err == nil {
				maps.Copy(want, writes)
			} else if WantErr(t, err, ErrInjected); !reported && table != nil && table.current.Load() != nil {
				// Only a failed sync, or the header's write, stops the handle.
				_, err := table.Delete([]byte("absent"))
				if stops := failed() == intercept.SyncDir || failed() == intercept.Sync || failed() == intercept.Write; err != nil && !stops {
					t.Fatalf("after a failed %s: %v", failed(), err)
				}
			}
			reported = reported || err != nil
			if table != nil && table.current.Load() != nil {
				Expect(t, table, want)
			}
		}
		open := func() (err error) {
			table, err = openOrCreate(path, &config{Capacity: 4, AutoGrow: true})
			return err
		}
		for round := range 2 {
			before := failed()
			if step(nil, open); table == nil {
				Must(t, open())
			} else if round == 1 && before == "" && failed() == intercept.Sync {
				staleError, forgiven = true, forgiven+1 // recovery's first sync only collects one
			}
			for _, key := range []string{"a", "b", "c", "d", "a", "b", "c"} {
				key = strings.Repeat(key, round+1)
				step(Pairs{key: key}, func() error { return table.Put([]byte(key), []byte(key)) })
			}
			step(nil, table.Sync)
			step(nil, func() error { s.finish(); return nil })
			step(Numbered(5), func() error { return table.load(t.Context(), EntriesOf(Numbered(5), nil)) })
			if round == 0 {
				abandon(t, table)
			}
		}
		step(nil, func() error { return table.Compact(t.Context()) })
		step(Pairs{"y": ""}, func() error { return table.PutUntil([]byte("y"), nil, s.in(time.Hour)) })
		// A job that fails after its rename has had its effect.
		dropping := func(drop func(key, value []byte) bool, job func() error) func() error {
			return func() error {
				before := table.writer.core.writes
				err := job()
				if table.writer.core.writes != before {
					maps.DeleteFunc(want, func(key, value string) bool { return drop([]byte(key), []byte(value)) })
				}
				return err
			}
		}
		step(nil, dropping(odd, func() error { _, err := table.DeleteFunc(t.Context(), odd); return err }))
		step(nil, dropping(func(_, _ []byte) bool { return true }, func() error { return table.Clear(t.Context()) }))
		step(Pairs{"z": ""}, func() error { return table.Put([]byte("z"), nil) })
		step(nil, table.Close)
		// A failed reservation is tried again smaller, the disk refuses what a failed measure lets
		// through, and Windows need not trim.
		if op := failed(); op != "" && !reported && !staleError && !inJob &&
			!slices.Contains([]intercept.Op{intercept.Reserve, intercept.SetAside, intercept.Space, intercept.Truncate}, op) {
			t.Errorf("a failed %s was not reported", op)
		}
		Must(t, open()) // the lock was released
		Expect(t, table, want)
		Must(t, table.Close())
		ExpectOnly(t, path)
	})
	if len(kinds) != 12 || forgiven != 1 {
		t.Errorf("failed only %v; recovery forgave %d syncs", kinds, forgiven)
	}
}

func TestFailedSyncStopsWrites(t *testing.T) {
	path := TempPath(t)
	table, err := create(path, nil)
	Must(t, err)
	PutAll(t, table, Numbered(3))
	restore := rig.system.Set(func(intercept.Call, func() error) error { return ErrInjected })
	err = table.Sync()
	restore()
	for _, err := range []error{err, table.Sync(), table.Put(nil, nil), table.Compact(t.Context())} {
		WantErr(t, err, ErrInjected)
	}
	Expect(t, table, Numbered(3))
	WantErr(t, table.Close(), ErrInjected)
	if StatsOf(t, openReader(t, path)).Detail.Clean {
		t.Error("the table is marked clean")
	}
}

// The first write that finds compaction due must not pay for its failure.
func TestFailedAutomaticCompactionFailsNoWrite(t *testing.T) {
	for _, op := range []intercept.Op{intercept.Open, intercept.Sync, intercept.Rename} {
		s := stepTasks(t)
		table, path := newTable(t, nil)
		Must(t, table.Put(nil, nil))
		table.writer.jobs.backoff.wait = lastRetry // or a slow machine would see the next attempt
		attempts, value := 0, make([]byte, 100<<10)
		restore := rig.system.Set(func(c intercept.Call, do func() error) error {
			if c.Op == op && (op != intercept.Open || attempts == 0) {
				attempts++
				return ErrInjected
			}
			return do()
		})
		for i := range byte(30) {
			value[0] = i
			Must(t, table.Put(nil, value))
			s.finish()
		}
		if restore(); attempts != 1 {
			t.Errorf("%d attempts to %s", attempts, op)
		}
		WantErr(t, infoOf(t, table).LastError, ErrInjected)
		Expect(t, table, Pairs{"": string(value)})
		ExpectOnly(t, path)
	}
}

// Until the new file's name is durable, what is written to it may be lost.
func TestFailureAfterAnAutomaticRenameStopsWrites(t *testing.T) {
	s := stepTasks(t)
	table, err := create(TempPath(t), nil)
	Must(t, err)
	renamed := false
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.SyncDir {
			renamed = true
			return ErrInjected
		}
		return do()
	})()
	for i := 0; i < 30 && !renamed; i++ {
		Must(t, table.Put(nil, make([]byte, 100<<10)))
		s.finish()
	}
	WantErr(t, table.Put(nil, nil), ErrInjected)
	WantErr(t, table.Sync(), ErrInjected)
	WantErr(t, table.Close(), ErrInjected)
}

func TestFailedSyncOfTheTailFailsRecovery(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(3))
	end, _ := table.editor().View.Span(table.editor().Totals.End, 0)
	abandon(t, table)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Sync && c.From == end {
			return ErrInjected
		}
		return do()
	})
	_, err := open(path, nil)
	restore()
	WantErr(t, err, ErrInjected)
	expectFile(t, path, Numbered(3))
}

func TestRecoveryLeavesAFileThatTheDiskLacks(t *testing.T) {
	FailEachCallOn(t, rig.system, func(arm func(bool), _ func() intercept.Op) {
		path := TempPath(t)
		table, err := create(path, nil)
		Must(t, err)
		PutAll(t, table, Numbered(3))
		salt := table.editor().Header.Salt
		abandon(t, table)
		defer rig.system.Set(func(c intercept.Call, do func() error) error {
			if c.Op == intercept.ReadBack {
				return intercept.ErrNotStored
			}
			return do()
		})()
		arm(true)
		table, err = open(path, nil)
		if arm(false); err != nil {
			WantErr(t, err, ErrInjected)
			table, err = open(path, nil) // the lock was released
			Must(t, err)
		}
		if Expect(t, table, Numbered(3)); table.editor().Header.Salt == salt {
			t.Error("the table stayed in its file")
		}
		Must(t, table.Close())
		ExpectOnly(t, path)
	})
}

// The block that the log ends in is all zeros, and so reads back right though its write
// failed. The second recovery finds the file cut to the end of the log.
func TestRecoveryTriesALastBlockOfZeros(t *testing.T) {
	for kills := 1; kills <= 2; kills++ {
		path, want := TempPath(t), Pairs{"zeros": string(make([]byte, 10_000))}
		table, err := create(path, nil)
		Must(t, err)
		PutAll(t, table, want)
		salt, end := table.editor().Header.Salt, int64(table.editor().View.LogOffset+table.editor().Totals.End)
		if abandon(t, table); kills == 2 {
			table, err = open(path, nil)
			Must(t, err)
			abandon(t, table)
		}
		restore := rig.system.Set(func(c intercept.Call, do func() error) error {
			switch {
			case c.Op != intercept.ReadBack:
				return do()
			case c.From == end:
				return intercept.ErrNotStored
			}
			return nil // on any system
		})
		table, err = open(path, nil)
		restore()
		Must(t, err)
		if Expect(t, table, want); table.editor().Header.Salt == salt {
			t.Errorf("after %d kills the table stayed in its file", kills)
		}
		Must(t, table.Close())
	}
}

func TestRecoveryNeedsNoNewBlock(t *testing.T) {
	path, want := TempPath(t), Pairs{"zeros": string(make([]byte, 10_000))}
	table, err := create(path, nil)
	Must(t, err)
	PutAll(t, table, want)
	end := int64(table.editor().View.LogOffset + table.editor().Totals.End)
	abandon(t, table)
	Must(t, os.Truncate(path, end))
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if (c.Op == intercept.Write || c.Op == intercept.Reserve) && c.To > end {
			return syscall.ENOSPC
		}
		return do()
	})()
	table, err = open(path, nil)
	Must(t, err)
	Expect(t, table, want)
	Must(t, table.Close())
}

func TestAbandonedDraftIsRemoved(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(3))
	abandon(t, table)
	Must(t, os.WriteFile(filepath.Join(filepath.Dir(path), ".test.idx.hashidx-tmp0"), []byte("half a table"), 0o600))
	table, err := open(path, nil)
	Must(t, err)
	Must(t, table.Close())
	ExpectOnly(t, path)
}

func TestNoFailureLetsABackupReplaceALiveTable(t *testing.T) {
	from, _ := newTable(t, nil)
	live, path := newTable(t, nil)
	PutAll(t, live, Numbered(3))
	FailEachCallOn(t, rig.system, func(arm func(bool), failed func() intercept.Op) {
		arm(true)
		err := from.Backup(t.Context(), path)
		arm(false)
		if expectFile(t, path, Numbered(3)); err == nil {
			t.Errorf("no error after a failed %s", failed())
		}
	})
}

// Windows closes the old file for the rename, and must open it again if that fails.
func TestCloseReportsAFileThatWasLost(t *testing.T) {
	path := TempPath(t)
	table, err := create(path, nil)
	Must(t, err)
	PutAll(t, table, Numbered(3))
	renamed := false
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if renamed = renamed || c.Op == intercept.Rename; renamed {
			return ErrInjected
		}
		return do()
	})
	results := []error{table.Compact(t.Context()), table.Sync(), table.Close()}
	restore()
	for _, err := range results {
		WantErr(t, err, ErrInjected)
	}
	Must(t, table.Close())
	expectFile(t, path, Numbered(3))
}
