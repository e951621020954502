package index

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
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
	exitWithParent()
	n, _ := strconv.Atoi(args[1])
	fmt.Println(n)
	table, err := OpenOrCreate(args[0], &Options{Capacity: 4, AutoGrow: true})
	for ; err == nil; fmt.Println(n) {
		var b Batch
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
		if err = cmp.Or(err, table.Apply(&b)); n%300 == 299 {
			err = cmp.Or(err, table.Compact(background))
		}
		if err == nil {
			n++
		}
	}
	return err
}

// The parent only reads, so each child starts with a recovery, and may die in it.
func TestKillsAtRandomMoments(t *testing.T) {
	want, done := pairs{}, 0
	advance := func() {
		for key, value := range scriptStep(done) {
			if want[key] = string(value); value == nil {
				delete(want, key)
			}
		}
		done++
	}
	path := tempPath(t)
	for round := range scale(200) {
		if round%10 == 0 { // start afresh, to be killed in creation and growth too
			path, want, done = tempPath(t), pairs{}, 0
		}
		c := startChild(t, "script", path, strconv.Itoa(done))
		first := c.line()
		pause(1000 << (round % 6))
		returned, err := strconv.Atoi(cmp.Or(c.kill(), first))
		must(t, err)
		for done < returned {
			advance()
		}
		r, err := Open(path, nil)
		if errors.Is(err, os.ErrNotExist) && done == 0 {
			continue
		}
		must(t, err)
		got, err := contents(r)
		must(t, err)
		if !maps.Equal(got, want) {
			advance() // the write under way may have happened, whole
		}
		expect(t, r, want)
		must(t, r.Close())
	}
}

func runBuilds(args []string) error {
	exitWithParent()
	fmt.Println("started")
	for g := 1; ; g++ {
		if err := build(background, args[0], nil, pairsSource(generation(g))); err != nil {
			return err
		}
	}
}

func TestKilledBuildLeavesAWholeIndex(t *testing.T) {
	path := buildFile(t, generation(0), nil)
	for range scale(50) {
		c := startChild(t, "build", path)
		c.line()
		pause(8000)
		c.kill()
		r := openReader(t, path)
		value, _, err := r.Get([]byte("0"))
		must(t, err)
		var g int
		_, err = fmt.Sscanf(string(value), "generation %d", &g)
		must(t, err)
		expect(t, r, generation(g))
		must(t, r.Close())
	}
	expectOnly(t, buildAt(t, path, nil, nil)) // the next build clears up
}

func runCreate(args []string) error {
	for {
		table, err := OpenOrCreate(args[0], nil)
		if errors.Is(err, ErrLocked) {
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
	for range scale(20) {
		path := tempPath(t)
		a, b := startChild(t, "create", path, "a"), startChild(t, "create", path, "b")
		a.line()
		b.line()
		expectFile(t, path, pairs{"a": "", "b": ""})
	}
}
