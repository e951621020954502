package scheme

import (
	"errors"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/hashidx/hashidx/hash"
	"github.com/hashidx/hashidx/index"
)

func modulo(k Key, m int) int { return int(k % Key(m)) }

func spell(k Key) []byte { return strconv.AppendUint(nil, uint64(k), 10) }

// randomHashes returns a source of good hashes, the same each time.
func randomHashes() func() Hash {
	var seed uint64
	return func() Hash {
		seed++
		h := hash.NewHybrid(seed)
		return func(k Key, m int) int { return int(h.Sum(spell(k)) % uint64(m)) }
	}
}

func insertAll(t *testing.T, table Table, keys ...Key) {
	t.Helper()
	for _, k := range keys {
		if _, err := table.Insert(k); err != nil {
			t.Fatalf("Insert(%d): %v", k, err)
		}
	}
}

// checkSet compares s with the model on each key below universe.
func checkSet(t *testing.T, s Set, model map[Key]bool, universe Key, maxProbes int) {
	t.Helper()
	for k := range universe {
		if found, probes := s.Find(k); found != model[k] || probes < 1 || probes > maxProbes {
			t.Fatalf("Find(%d) = %t after %d probes, want %t after 1 to %d", k, found, probes, model[k], maxProbes)
		}
	}
}

func TestTablesMatchAMap(t *testing.T) {
	const m, universe = 23, 48
	draw := randomHashes()
	step := draw()
	double := func(m int, home Hash) Table {
		return NewDouble(m, home, func(k Key) int { return 1 + step(k, m-1) })
	}
	homes := map[string]Hash{"random": draw(), "constant": func(_ Key, m int) int { return m - 1 }}

	type subject struct {
		table           Table
		room, maxProbes int
	}
	subjects := map[string]subject{
		"direct": {NewDirect(0), universe, 1},
		"cuckoo": {NewCuckoo(m, randomHashes()), m / 2, 2},
	}
	for name, home := range homes {
		subjects["chaining/"+name] = subject{NewChaining(1, home), universe, universe}
		subjects["shift/"+name] = subject{NewBackwardShift(m, home), m, m}
		subjects["tombstones/"+name] = subject{NewTombstones(m, home), m, m}
		subjects["quadratic/"+name] = subject{NewQuadratic(m, home), m, m}
		subjects["double/"+name] = subject{double(m, home), m, m}
	}
	for name, s := range subjects {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(1, 2))
			model := map[Key]bool{}
			for i := range 3000 {
				k := Key(rng.IntN(universe))
				// The table fills and drains in turn.
				if insertShare := 8 - 7*(i/200%2); rng.IntN(10) < insertShare {
					var want error
					if !model[k] && len(model) == s.room {
						want = ErrFull
					} else {
						model[k] = true
					}
					if _, err := s.table.Insert(k); !errors.Is(err, want) {
						t.Fatalf("step %d: Insert(%d) with %d keys: got %v, want %v", i, k, len(model), err, want)
					}
				} else {
					if found, _ := s.table.Delete(k); found != model[k] {
						t.Fatalf("step %d: Delete(%d) = %t", i, k, found)
					}
					delete(model, k)
				}
				checkSet(t, s.table, model, universe, s.maxProbes)
			}
		})
	}
}

func TestPerfectMatchesAMap(t *testing.T) {
	temp := t.TempDir()
	for _, name := range []string{"TMPDIR", "TMP"} {
		t.Setenv(name, temp)
	}
	for _, scheme := range []index.Scheme{index.SchemeCompact, index.SchemeFKS} {
		for _, n := range []Key{0, 1, 300} {
			p, err := NewPerfect(t.Context(), int(n), spell, &index.BuildOptions{Scheme: scheme})
			if err != nil {
				t.Fatal(err)
			}
			model := map[Key]bool{}
			for k := range n {
				model[k] = true
			}
			checkSet(t, p, model, 1000, 2)
		}
	}
	if _, err := NewPerfect(t.Context(), 2, func(Key) []byte { return nil }, nil); !errors.Is(err, index.ErrDuplicateKey) {
		t.Errorf("two equal keys: got %v", err)
	}
	if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
		t.Errorf("temporary files: %v, %v", left, err)
	}
}

func TestThirteenSlots(t *testing.T) {
	keys := []Key{18, 41, 22, 44, 59, 32, 31, 73}
	linear := []int{5, 2, 9, 6, 7, 8, 10, 11}
	shift := NewBackwardShift(13, modulo).(shifting)
	tombstones := NewTombstones(13, modulo).(*probing)
	double := NewDouble(13, modulo, func(k Key) int { return 7 - int(k%7) }).(*probing)
	for name, c := range map[string]struct {
		table *probing
		want  []int
	}{
		"backward shift": {shift.probing, linear},
		"tombstones":     {tombstones, linear},
		"double":         {double, []int{5, 2, 9, 10, 7, 6, 0, 8}},
	} {
		insertAll(t, c.table, keys...)
		var got []int
		for _, k := range keys {
			got = append(got, slices.Index(c.table.slots, holding(k)))
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: slots %v, want %v", name, got, c.want)
		}
	}

	// A shift leaves no trace of the deleted key; a tombstone keeps the run long.
	shift.Delete(18)
	tombstones.Delete(18)
	never := newLinear(13, modulo)
	insertAll(t, never, keys[1:]...)
	if !slices.Equal(shift.slots, never.slots) {
		t.Errorf("after a shift: %v, want %v", shift.slots, never.slots)
	}
	if _, probes := tombstones.Find(5); probes != 8 {
		t.Errorf("a miss over a tombstone took %d probes, want 8", probes)
	}
}

func TestChainingDoubles(t *testing.T) {
	table := NewChaining(2, modulo).(*chaining)
	var sizes []int
	for _, k := range []Key{1, 5, 8, 3, 9, 6} {
		insertAll(t, table, k)
		sizes = append(sizes, len(table.chains))
	}
	if want := []int{2, 2, 4, 4, 8, 8}; !slices.Equal(sizes, want) {
		t.Fatalf("sizes %v, want %v", sizes, want)
	}
	for i, want := range [][]Key{{8}, {1, 9}, nil, {3}, nil, {5}, {6}, nil} {
		var got []Key
		for n := table.chains[i]; n != nil; n = n.next {
			got = append(got, n.key)
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("chain %d holds %v, want %v", i, got, want)
		}
	}
}

func TestCuckooRehashesOnACycle(t *testing.T) {
	// cycling returns a source whose first n hashes send all keys to one slot.
	cycling := func(n int) func() Hash {
		good := randomHashes()
		return func() Hash {
			if n--; n >= 0 {
				return func(Key, int) int { return 0 }
			}
			return good()
		}
	}
	table := NewCuckoo(100, cycling(4))
	insertAll(t, table, 1, 2, 3)
	checkSet(t, table, map[Key]bool{1: true, 2: true, 3: true}, 10, 2)

	table = NewCuckoo(100, cycling(1000))
	insertAll(t, table, 1, 2)
	if _, err := table.Insert(3); !errors.Is(err, ErrCycle) {
		t.Errorf("three keys for two slots: got %v, want ErrCycle", err)
	}
}

func TestDirectRefusesLargeKeys(t *testing.T) {
	if _, err := NewDirect(0).Insert(DirectLimit); !errors.Is(err, ErrFull) {
		t.Errorf("got %v, want ErrFull", err)
	}
}
