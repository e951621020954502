package table

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// scriptStep returns write n of an endless script. Nil values are deletes.
func scriptStep(n int) map[string][]byte {
	rng := rand.New(rand.NewPCG(5, uint64(n)))
	changes := map[string][]byte{}
	for range 1 + rng.IntN(2)*rng.IntN(8) {
		key := strconv.Itoa(rng.IntN(50 + n/4)) // more and more keys, so that it grows
		if changes[key] = nil; rng.IntN(3) > 0 {
			changes[key] = fmt.Appendf(nil, "%0*d", rng.IntN(300), n)
		}
	}
	return changes
}

// runScript carries the script on from a step, and prints each that has returned.
func runScript(args []string) error {
	ExitWithParent()
	n, _ := strconv.Atoi(args[1])
	fmt.Println(n)
	longestTail = 20_000
	table, err := openOrCreate(args[0], &Options{Capacity: 4, AutoGrow: true})
	for ; err == nil; fmt.Println(n) {
		var b batch
		changes := scriptStep(n)
		for key, value := range changes {
			switch {
			case len(changes) > 1 && value == nil:
				b.Delete([]byte(key))
			case len(changes) > 1:
				b.Put([]byte(key), value)
			case value == nil:
				_, err = table.Delete([]byte(key))
			default:
				err = table.Put([]byte(key), value)
			}
		}
		if err = cmp.Or(err, table.Apply(b.records, b.count)); n%300 == 299 {
			err = cmp.Or(err, table.Compact(Background))
		} else if n%300 == 149 {
			go func() { _ = table.Compact(Background) }() // Info has its error
		}
		if info, _ := table.Info(); err == nil {
			err = info.LastError
		}
		if err == nil {
			n++
		}
	}
	return err
}

// The parent only reads, so each child starts with a recovery, and may die in it.
func TestKillsAtRandomMoments(t *testing.T) {
	want, done := Pairs{}, 0
	advance := func() {
		for key, value := range scriptStep(done) {
			if want[key] = string(value); value == nil {
				delete(want, key)
			}
		}
		done++
	}
	path := TempPath(t)
	for round := range Scale(200) {
		if round%10 == 0 { // start afresh, to be killed in creation and growth too
			path, want, done = TempPath(t), Pairs{}, 0
		}
		c := StartChild(t, "script", path, strconv.Itoa(done))
		first := c.Line()
		Pause(1000 << (round % 6))
		returned, err := strconv.Atoi(cmp.Or(c.Kill(), first))
		Must(t, err)
		// A write that returned has posted a proof. Step 0 only deletes absent keys, so it is none.
		if max(done, 1) < returned && !provable(t, path) {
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
		got, err := Contents(r)
		Must(t, err)
		if !maps.Equal(got, want) {
			advance() // the write under way may have happened, whole
		}
		Expect(t, r, want)
		Must(t, r.Close())
	}
}

// runShifts deletes and puts back keys that share one run with the stable ones.
func runShifts(args []string) error {
	setMode("long runs")
	ExitWithParent()
	table, err := open(args[0], &Options{NoAutoCompact: true})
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
