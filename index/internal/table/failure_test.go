package index

import (
	"errors"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/internal/intercept"
)

var errInjected = errors.New("injected failure")

// failEachCall runs a scenario again and again, failing its first system call,
// then its second, and so on. It returns the kinds of call that it failed.
func failEachCall(t *testing.T, scenario func(arm func(bool), failed func() intercept.Op)) map[intercept.Op]bool {
	kinds := map[intercept.Op]bool{}
	for n := 0; ; n++ {
		var armed bool
		var op intercept.Op
		left := n
		restore := intercept.Set(func(c intercept.Call, do func() error) error {
			if armed {
				if left--; left == -1 {
					op = c.Op
					return errInjected
				}
			}
			if isSync(c) {
				return nil
			}
			return do()
		})
		scenario(func(on bool) { armed = on }, func() intercept.Op { return op })
		restore()
		if op == "" || t.Failed() {
			return kinds
		}
		kinds[op] = true
	}
}

func TestEachFileOperationFailsInTurn(t *testing.T) {
	kinds := failEachCall(t, func(arm func(bool), failed func() intercept.Op) {
		path := tempPath(t)
		var table *Table
		want, reported := pairs{}, false
		step := func(writes pairs, do func() error) {
			arm(true)
			err := do()
			arm(false)
			if err == nil {
				maps.Copy(want, writes)
			} else if wantErr(t, err, errInjected); !reported && table != nil && table.current.Load() != nil {
				// Only a failed sync, or the header's write, stops the handle.
				_, err := table.Delete([]byte("absent"))
				if stops := failed() == intercept.SyncDir || failed() == intercept.Sync || failed() == intercept.Write; err != nil && !stops {
					t.Fatalf("after a failed %s: %v", failed(), err)
				}
			}
			reported = reported || err != nil
			if table != nil && table.current.Load() != nil {
				expect(t, table, want)
			}
		}
		open := func() (err error) {
			table, err = OpenOrCreate(path, &Options{Capacity: 2, AutoGrow: true})
			return err
		}
		for round := range 2 {
			if step(nil, open); table == nil {
				must(t, open())
			}
			for _, key := range []string{"a", "b", "c"} {
				key = strings.Repeat(key, round+1)
				step(pairs{key: key}, func() error { return table.Put([]byte(key), []byte(key)) })
			}
			step(nil, table.Sync)
			step(numbered(5), func() error { return table.Load(t.Context(), entriesOf(numbered(5), nil)) })
			if round == 0 {
				abandon(t, table)
			}
		}
		step(nil, func() error { return table.Compact(t.Context()) })
		step(pairs{"z": ""}, func() error { return table.Put([]byte("z"), nil) })
		step(nil, table.Close)
		// A failed reservation is tried again smaller, and Windows need not trim.
		if op := failed(); op != "" && !reported && op != intercept.Reserve && op != intercept.Truncate {
			t.Errorf("a failed %s was not reported", op)
		}
		must(t, open()) // the lock was released
		expect(t, table, want)
		must(t, table.Close())
		expectOnly(t, path)
	})
	if len(kinds) != 10 {
		t.Errorf("failed only %v", kinds)
	}
}

func TestEachFileOperationOfABuildFailsInTurn(t *testing.T) {
	want := ragged(1000, 1) // enough to spill
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		opts.Memory = minMemory
		failEachCall(t, func(arm func(bool), failed func() intercept.Op) {
			path := buildFile(t, numbered(3), nil)
			arm(true)
			err := build(t.Context(), path, opts, pairsSource(want))
			arm(false)
			if err != nil {
				wantErr(t, err, errInjected)
			}
			if err == nil || failed() == intercept.SyncDir {
				expectFile(t, path, want)
			} else {
				expectFile(t, path, numbered(3))
			}
			expectOnly(t, path)
		})
	})
}

func TestFailedSyncStopsWrites(t *testing.T) {
	path := tempPath(t)
	table, err := Create(path, nil)
	must(t, err)
	putAll(t, table, numbered(3))
	restore := intercept.Set(func(intercept.Call, func() error) error { return errInjected })
	err = table.Sync()
	restore()
	for _, err := range []error{err, table.Sync(), table.Put(nil, nil), table.Compact(t.Context())} {
		wantErr(t, err, errInjected)
	}
	expect(t, table, numbered(3))
	wantErr(t, table.Close(), errInjected)
	if statsOf(t, openReader(t, path)).Table.Clean {
		t.Error("the table is marked clean")
	}
}

// The first write that finds compaction due must not pay for its failure.
func TestFailedAutomaticCompactionFailsNoWrite(t *testing.T) {
	for _, op := range []intercept.Op{intercept.Open, intercept.Sync, intercept.Rename} {
		table, path := newTable(t, nil)
		must(t, table.Put(nil, nil))
		attempts, value := 0, make([]byte, 100<<10)
		restore := intercept.Set(func(c intercept.Call, do func() error) error {
			if c.Op == op && (op != intercept.Open || attempts == 0) {
				attempts++
				return errInjected
			}
			return do()
		})
		for i := range byte(30) {
			value[0] = i
			must(t, table.Put(nil, value))
		}
		if restore(); attempts < 1 || attempts > 2 {
			t.Errorf("%d attempts to %s", attempts, op)
		}
		expect(t, table, pairs{"": string(value)})
		expectOnly(t, path)
	}
}

// Until the new file's name is durable, what is written to it may be lost.
func TestFailureAfterAnAutomaticRenameStopsWrites(t *testing.T) {
	table, err := Create(tempPath(t), nil)
	must(t, err)
	renamed := false
	defer intercept.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.SyncDir {
			renamed = true
			return errInjected
		}
		return do()
	})()
	for i := 0; i < 30 && !renamed; i++ {
		err = table.Put(nil, make([]byte, 100<<10))
	}
	wantErr(t, err, errInjected)
	wantErr(t, table.Close(), errInjected)
}

func TestFailedSyncOfTheTailFailsRecovery(t *testing.T) {
	table, path := newTable(t, nil)
	putAll(t, table, numbered(3))
	end, _ := table.writer.view.span(table.writer.totals.end, 0)
	abandon(t, table)
	restore := intercept.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Sync && c.From == end {
			return errInjected
		}
		return do()
	})
	_, err := OpenTable(path, nil)
	restore()
	wantErr(t, err, errInjected)
	expectFile(t, path, numbered(3))
}

func TestRecoveryLeavesAFileThatTheDiskLacks(t *testing.T) {
	failEachCall(t, func(arm func(bool), _ func() intercept.Op) {
		path := tempPath(t)
		table, err := Create(path, nil)
		must(t, err)
		putAll(t, table, numbered(3))
		salt := table.writer.header.Salt
		abandon(t, table)
		defer intercept.Set(func(c intercept.Call, do func() error) error {
			if c.Op == intercept.ReadBack {
				return intercept.ErrNotStored
			}
			return do()
		})()
		arm(true)
		table, err = OpenTable(path, nil)
		if arm(false); err != nil {
			wantErr(t, err, errInjected)
			table, err = OpenTable(path, nil) // the lock was released
			must(t, err)
		}
		if expect(t, table, numbered(3)); table.writer.header.Salt == salt {
			t.Error("the table stayed in its file")
		}
		must(t, table.Close())
		expectOnly(t, path)
	})
}

func TestAbandonedDraftIsRemoved(t *testing.T) {
	table, path := newTable(t, nil)
	putAll(t, table, numbered(3))
	abandon(t, table)
	must(t, os.WriteFile(filepath.Join(filepath.Dir(path), ".test.idx.hashidx-tmp0"), []byte("half a table"), 0o600))
	table, err := OpenTable(path, nil)
	must(t, err)
	must(t, table.Close())
	expectOnly(t, path)
}

func TestNoFailureLetsABackupReplaceALiveTable(t *testing.T) {
	from, _ := newTable(t, nil)
	live, path := newTable(t, nil)
	putAll(t, live, numbered(3))
	failEachCall(t, func(arm func(bool), failed func() intercept.Op) {
		arm(true)
		err := from.Backup(t.Context(), path)
		arm(false)
		if expectFile(t, path, numbered(3)); err == nil {
			t.Errorf("no error after a failed %s", failed())
		}
	})
}
