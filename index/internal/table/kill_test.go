package table

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
)

// scriptTime is the clock at a step of the script.
func scriptTime(n int) time.Time { return time.Unix(1_800_000_000+int64(n), 0) }

// scriptStep returns write n of an endless script, which is of the given changes, or else removes the keys that drop chooses.
func scriptStep(n int) (changes []record.Change, drop func(key, value []byte) bool) {
	switch {
	case n%250 == 249:
		return nil, func(_, _ []byte) bool { return true }
	case n%50 == 49:
		return nil, odd
	}
	rng := rand.New(rand.NewPCG(5, uint64(n)))
	for range 1 + rng.IntN(2)*rng.IntN(8) {
		c := record.Change{Op: record.Delete, Key: []byte(strconv.Itoa(rng.IntN(50 + n/4)))} // more and more keys, so that it grows
		if n == 0 || rng.IntN(3) > 0 {
			c.Op, c.Value, c.Deadline = record.PutUntil, fmt.Appendf(nil, "%0*d", rng.IntN(300), n), record.Never
		}
		if n == 0 || rng.IntN(3) == 0 {
			c.Deadline = record.DeadlineAt(scriptTime(n + rng.IntN(60)))
		}
		changes = append(changes, c)
	}
	return changes, nil
}

// runScript carries the script on from a step, and prints each that has returned.
func runScript(args []string) error {
	ExitWithParent()
	n, _ := strconv.Atoi(args[1])
	fmt.Println(n)
	var step atomic.Int64
	step.Store(int64(n))
	rig.tuning.longestTail, rig.system.Now = 20_000, func() time.Time { return scriptTime(int(step.Load())) }
	table, err := openOrCreate(args[0], &config{Capacity: 4, AutoGrow: true, MaxBytes: 1 << 20})
	for ; err == nil; fmt.Println(n) {
		switch changes, drop := scriptStep(n); {
		case n%250 == 249:
			err = table.Clear(Background)
		case drop != nil:
			_, err = table.DeleteFunc(Background, drop)
		case len(changes) == 1:
			_, err = table.Change(&changes[0], nil)
		default:
			var b batch
			for _, c := range changes {
				b = batch{c.AppendTo(b.records), b.count + 1}
			}
			err = table.apply(b)
		}
		switch n % 300 {
		case 298:
			err = cmp.Or(err, table.Compact(Background))
		case 140:
			go func() { _ = table.Compact(Background) }() // Info has its error
		}
		if info, _ := table.Info(); err == nil {
			err = info.LastError
		}
		if err == nil {
			n = int(step.Add(1))
		}
	}
	return err
}

// The parent only reads, so each child starts with a recovery, and may die in it.
func TestKillsAtRandomMoments(t *testing.T) {
	want, done, now := items{}, 0, time.Time{}
	Override(t, &rig.system.Now, func() time.Time { return now })
	advance := func() {
		changes, drop := scriptStep(done)
		for _, c := range changes {
			if want[string(c.Key)] = (item{string(c.Value), c.Deadline}); c.Op == record.Delete {
				delete(want, string(c.Key))
			}
		}
		if done++; drop != nil {
			want = want.without(drop)
		}
	}
	path := TempPath(t)
	for round := range Scale(200) {
		if round%10 == 0 { // start afresh, to be killed in creation and growth too
			path, want, done = TempPath(t), items{}, 0
		}
		c := StartChild(t, "script", path, strconv.Itoa(done))
		first := c.Line()
		Pause(1000 << (round % 6))
		returned, err := strconv.Atoi(cmp.Or(c.Kill(), first))
		Must(t, err)
		// A write that returned has posted a proof. One step may find nothing to delete.
		if done+1 < returned && !provable(t, path) {
			t.Fatal("the slots could not be proved good")
		}
		for done < returned {
			advance()
		}
		r, err := open(path, readOnly)
		if errors.Is(err, os.ErrNotExist) && done == 0 {
			continue
		}
		Must(t, err)
		now = scriptTime(done + 1) // no earlier than the child's last look at its clock
		want = want.at(record.DeadlineAt(now))
		got, err := itemsOf(r)
		Must(t, err)
		if !maps.Equal(got, want) {
			advance() // the write under way may have happened, whole
		}
		expectItems(t, r, want.at(record.DeadlineAt(now)))
		Must(t, r.Close())
	}
}

// runShifts deletes and puts back keys that share one run with the stable ones.
func runShifts(args []string) error {
	setMode("long runs")
	ExitWithParent()
	table, err := open(args[0], &config{NoAutoCompact: true})
	for i := 0; err == nil; i++ {
		key := strconv.AppendInt(nil, int64(i%100), 10)
		if _, err = table.Delete(key); err == nil {
			err = table.Put(key, nil)
		}
		if i == 100 {
			fmt.Println("shifting")
		}
	}
	return err
}

func runCreate(args []string) error {
	for {
		table, err := openOrCreate(args[0], nil)
		if errors.Is(err, errs.ErrLocked) {
			continue
		} else if err != nil {
			return err
		}
		if err := errors.Join(table.Put([]byte(args[1]), nil), table.Close()); err != nil {
			return err
		}
		fmt.Println("done")
		return nil
	}
}

func TestProcessesRaceToCreate(t *testing.T) {
	for range Scale(20) {
		path := TempPath(t)
		a, b := StartChild(t, "create", path, "a"), StartChild(t, "create", path, "b")
		a.Line()
		b.Line()
		expectFile(t, path, Pairs{"a": "", "b": ""})
	}
}
