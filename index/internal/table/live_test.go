package table

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// These tests churn a table whose stable keys are present throughout. In the
// mode "long runs" every key has one hash, so that each delete shifts the rest.
const stableKeys = 40

func stableKey(i int) []byte { return strconv.AppendInt([]byte("stable "), int64(i), 10) }

func setMode(mode string) {
	if mode == "long runs" {
		rig.system.ForcedHash = new(^uint64(0)) // the run wraps around
	}
}

func newChurnTable(t *testing.T, mode string) string {
	setMode(mode)
	t.Cleanup(func() { rig.system.ForcedHash = nil })
	path := TempPath(t)
	table, err := create(path, nil)
	Must(t, err)
	for i := range stableKeys {
		Must(t, table.Put(stableKey(i), stableKey(i)))
	}
	Must(t, table.Close())
	return path
}

// churn does one round of writes. A key never moves away from its home, except
// when the table is rewritten: then the keys are placed in order of their last
// put. So that puts the stable keys behind the others, whose deletes pull them back.
func churn(table *Table, round int) error {
	passing := func(i int) []byte { return strconv.AppendInt([]byte("passing "), int64(i), 10) }
	count := 200
	if rig.system.ForcedHash == nil {
		count = 3000
	}
	var err error
	for i := range count {
		err = cmp.Or(err, table.Put(passing(i), passing(round)))
	}
	for i := range stableKeys {
		err = cmp.Or(err, table.Put(stableKey(i), append(stableKey(i), passing(round)...)))
	}
	err = cmp.Or(err, table.Compact(Background))
	beside := make(chan error, 1)
	if round%2 == 0 {
		beside <- nil
	} else {
		go func() { beside <- table.Compact(Background) }()
	}
	for i := range count {
		_, deleteErr := table.Delete(passing(i))
		err = cmp.Or(err, deleteErr)
	}
	err = cmp.Or(err, <-beside)
	if round%4 == 3 { // so that it has to grow again
		err = cmp.Or(err, table.Resize(Background, 2*stableKeys))
	}
	return err
}

func runChurn(args []string) error {
	setMode(args[1])
	ExitWithParent()
	for round := 0; ; {
		table, err := open(args[0], nil)
		if round == 0 && err == nil {
			fmt.Println("open")
		}
		for stop := round + 5; round < stop && err == nil; round++ {
			err = churn(table, round)
		}
		if err != nil {
			return err
		}
		if err := table.Close(); err != nil {
			return err
		}
	}
}

func checkStableKeys(get func(key []byte) ([]byte, bool, error)) error {
	for i := range stableKeys {
		if value, found, err := get(stableKey(i)); err != nil || !found || !bytes.HasPrefix(value, stableKey(i)) {
			return fmt.Errorf("%s gave %q, %v, %w", stableKey(i), value, found, err)
		}
	}
	return nil
}

// read looks the stable keys up in every way until stop, and counts the lookups.
func read(table *Table, lookups *atomic.Int64, stop func() bool) error {
	keys := [][]byte{[]byte("absent")}
	for i := range stableKeys {
		keys = append(keys, stableKey(i))
	}
	for n := 0; !stop(); n++ {
		found := 0
		err := cmp.Or(checkStableKeys(table.Get), table.GetMany(keys, func(int, []byte) error { found++; return nil }))
		if err == nil && found != stableKeys {
			err = fmt.Errorf("GetMany found %d keys", found)
		}
		if err == nil && n%100 == 0 {
			var all Pairs
			if all, err = Contents(table); err == nil {
				_, statsErr := table.Stats()
				err = cmp.Or(statsErr, table.Verify(Background), checkStableKeys(func(key []byte) ([]byte, bool, error) {
					value, ok := all[string(key)]
					return []byte(value), ok, nil
				}))
			}
		}
		if err != nil {
			return err
		}
		lookups.Add(2 * stableKeys)
	}
	return nil
}

// runReader prints a line for each hundred thousand lookups.
func runReader(args []string) error {
	setMode(args[1])
	ExitWithParent()
	table, err := open(args[0], &config{ReadOnly: true})
	for err == nil {
		var lookups atomic.Int64
		if err = read(table, &lookups, func() bool { return lookups.Load() >= 100_000 }); err == nil {
			fmt.Println("100000")
		}
	}
	return err
}

func TestReadersInOtherProcesses(t *testing.T) {
	SkipOnWindows(t, "readers keep a table from being rewritten")
	for mode, rounds := range map[string]int{"long runs": Scale(10), "real hash": Scale(30)} {
		t.Run(mode, func(t *testing.T) {
			path := newChurnTable(t, mode)
			readers := []*Child{StartChild(t, "read", path, mode), StartChild(t, "read", path, mode)}
			for range rounds {
				writer := StartChild(t, "churn", path, mode)
				writer.Line()
				for _, r := range readers {
					r.Line()
				}
				Pause(60_000)
				writer.Kill()
				// And one that dies while it recovers, or so.
				writer = StartChild(t, "churn", path, mode)
				Pause(6000)
				writer.Kill()
			}
			for _, r := range readers {
				r.Kill()
			}
		})
	}
}

// churnWhile writes to a new table until reader has returned.
func churnWhile(t *testing.T, mode string, reader func(*Table)) {
	skipSyncs(t)
	table, err := open(newChurnTable(t, mode), nil)
	Must(t, err)
	var wg sync.WaitGroup
	var done atomic.Bool
	wg.Go(func() { reader(table); done.Store(true) })
	for round := 0; !done.Load() && err == nil; round++ {
		err = churn(table, round)
	}
	wg.Wait()
	Must(t, errors.Join(err, table.Verify(t.Context()), table.Close()))
}

func TestReadersInThisProcess(t *testing.T) {
	for _, mode := range []string{"real hash", "long runs"} {
		churnWhile(t, mode, func(table *Table) {
			var lookups atomic.Int64
			if err := read(table, &lookups, func() bool { return lookups.Load() > int64(Scale(500_000)) }); err != nil {
				t.Error(err)
			}
		})
	}
}

// The control for the tests above: the same churn defeats a search that does not
// look again after a shift.
func TestMissesNeedTheRecheck(t *testing.T) {
	if runtime.NumCPU() < 2 || Scale(10) == 1 {
		t.Skip("needs two cores at full speed")
	}
	missed, giveUp := false, time.Now().Add(2*time.Minute)
	churnWhile(t, "long runs", func(table *Table) {
		for i := 0; !missed && time.Now().Before(giveUp); i++ {
			_ = table.use(func(v *tablefile.View) error {
				var m tablefile.Match
				missed = v.Find(&m, stableKey(i%stableKeys), *rig.system.ForcedHash) == nil && !m.Found()
				return nil
			})
		}
	})
	if !missed {
		t.Error("no search was overtaken by a shift")
	}
}

func TestReaderSeesEveryWriteThatReturned(t *testing.T) {
	skipSyncs(t)
	opts := &config{Capacity: 1, AutoGrow: true}
	if !file.ReplacesOpenFiles {
		opts.Capacity = 1000
	}
	table, path := newTable(t, opts)
	r, want := openReader(t, path), Pairs{}
	for i := range 60 {
		key, value := strconv.Itoa(i), "v"
		if i == 30 {
			value = strings.Repeat("v", 70<<20) // past the reader's mapping
		}
		Must(t, table.Put([]byte(key), []byte(value)))
		if got, _, err := r.Get([]byte(key)); len(got) != len(value) || err != nil {
			t.Fatalf("write %d: the reader got %d bytes, %v", i, len(got), err)
		}
		want[key] = "v"
		Must(t, table.Put([]byte(key), []byte("v")))
		switch {
		case i%7 == 0:
			abandon(t, table)
		case i%5 == 0:
			Must(t, table.Close())
		case i == 31 && file.ReplacesOpenFiles:
			Must(t, table.Compact(t.Context()))
		}
		if Expect(t, r, want); table.current.Load() == nil {
			if i%2 == 0 { // a reader that starts with no writer about
				Must(t, r.Close())
				r = openReader(t, path)
			}
			var err error
			table, err = open(path, &config{NoAutoCompact: true})
			Must(t, err)
		}
	}
	if !r.current.Load().Live {
		t.Error("beside a live writer, the reader rebuilt the slots")
	}
	Must(t, errors.Join(r.Close(), table.Close()))
}

// The writer dies between the rename and anything that it could do after.
func TestReaderFollowsARenameWithoutNotice(t *testing.T) {
	SkipOnWindows(t, "readers keep a table from being rewritten")
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(3))
	r := openReader(t, path)
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			Expect(t, r, Numbered(3)) // takes in all the notice that there will be
		}
		return do()
	})
	err := table.Compact(t.Context())
	restore()
	Must(t, err)
	PutAll(t, table, Numbered(4))
	Expect(t, r, Numbered(4))
}

func TestWindowsNamesTheReaderInTheWay(t *testing.T) {
	if file.ReplacesOpenFiles {
		t.Skip("here a reader is never in the way")
	}
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(3))
	r := openReader(t, path)
	if err := table.Compact(t.Context()); err == nil || !strings.Contains(err.Error(), "close its readers") {
		t.Errorf("got %v", err)
	}
	PutAll(t, table, Numbered(4))
	Expect(t, r, Numbered(4))
	Must(t, errors.Join(r.Close(), table.Compact(t.Context())))
}

func TestReaderFollowsARestoredTable(t *testing.T) {
	SkipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, Numbered(3), nil)
	r := openReader(t, path)
	Must(t, os.Link(path, path+".link"))
	buildAt(t, path, Uniform(5), nil)
	Expect(t, r, Uniform(5))
	expectFile(t, path+".link", Numbered(3))
}

func TestReaderSeesNoHalfBatchOfADeadWriter(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(1))
	r, v := openReader(t, path), table.editor().View
	Must(t, table.load(t.Context(), EntriesOf(Numbered(50), nil)))
	// As if killed with the batch in the log, and not yet in the slots.
	v.Slots.Reset()
	cpu.Words(v.Data[boardOffset:])[2].Store(1) // the word for a batch in progress
	abandon(t, table)
	Expect(t, r, Numbered(50))
}
