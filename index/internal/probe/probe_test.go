package probe

import (
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// table has keys 0, 1, 2 and so on, which are their own offsets.
type table struct {
	Slots
	hashes []uint64
	shifts cpu.Word
}

func newTable(size int, homes ...uint64) *table {
	t := &table{Slots: make(Slots, size)}
	t.Reset()
	for _, home := range homes {
		hash, _ := bits.Div64(home, 1<<63, uint64(size)) // the middle of that slot's range
		t.hashes = append(t.hashes, hash)
	}
	return t
}

func (t *table) rehash(key uint64) (uint64, error) { return t.hashes[key], nil }

func (t *table) find(key int) (Cursor, bool) {
	for c := t.Start(t.hashes[key]); ; c = t.Step(c) {
		var slot Slot
		if c, slot = t.Seek(c); slot == Empty || !slot.Sound() || slot.Offset() == uint64(key) {
			return c, slot != Empty && slot.Sound()
		}
	}
}

// insertThenDelete checks every key after each delete.
func (t *table) insertThenDelete(test *testing.T, inserts, deletes []int) {
	for _, key := range inserts {
		t.Add(t.hashes[key], uint64(key))
	}
	for i, key := range deletes {
		c, _ := t.find(key)
		if err := t.Remove(c.Index, &t.shifts, t.rehash, func(_, _ uint64) {}); err != nil {
			test.Fatal(err)
		}
		for j, other := range deletes {
			if _, found := t.find(other); found != (j > i) {
				test.Fatalf("inserts %v, deletes %v: key %d found is %v", inserts, deletes[:i+1], other, found)
			}
		}
	}
}

func permutations(n int) [][]int {
	if n == 0 {
		return [][]int{nil}
	}
	var all [][]int
	for _, p := range permutations(n - 1) {
		for i := range n {
			all = append(all, slices.Insert(slices.Clone(p), i, n-1))
		}
	}
	return all
}

func TestEveryOrderAcrossTheWrap(t *testing.T) {
	for _, inserts := range permutations(4) {
		for _, deletes := range permutations(4) {
			newTable(8, 6, 7, 0, 7).insertThenDelete(t, inserts, deletes)
		}
	}
}

func TestLongRuns(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for spread := uint64(1); spread < 150; spread += 12 {
		homes := make([]uint64, 149)
		for i := range homes {
			homes[i] = (140 + rng.Uint64N(spread)) % 150
		}
		newTable(150, homes...).insertThenDelete(t, rng.Perm(149), rng.Perm(149))
	}
}

func TestDamagedSlotsAreNotSound(t *testing.T) {
	for _, slot := range []Slot{Empty, newSlot(newLabel(77, 3), 123456)} {
		for bit := range 64 {
			if !slot.Sound() || (slot ^ 1<<bit).Sound() {
				t.Errorf("bit %d of %x", bit, slot)
			}
		}
	}
	if Slot(0).Sound() || (^Slot(0)).Sound() {
		t.Error("all zeros or all ones is sound")
	}
}

func TestNoEmptySlotEnds(t *testing.T) {
	full := newTable(3, 0, 1, 2, 1)
	for key := range uint64(3) {
		full.Add(full.hashes[key], key)
	}
	if _, found := full.find(3); found || !errors.Is(full.Remove(0, &full.shifts, full.rehash, func(_, _ uint64) {}), ErrDamaged) {
		t.Error("a table without an empty slot went unnoticed")
	}
}

// Each delete comes between the reading of two slots, and the run wraps round.
func TestScanMissesNoKeyThatStays(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 2))
	for range 2000 {
		homes := make([]uint64, 9)
		for i := range homes {
			homes[i] = (8 + rng.Uint64N(5)) % 12
		}
		table, staying := newTable(12, homes...), rng.Perm(len(homes))
		for key, hash := range table.hashes {
			table.Add(hash, uint64(key))
		}
		var seen []uint64
		_, err := table.Scan(1, 8, make([]uint64, 1), func(offsets []uint64, _ int) error {
			if seen = append(seen, offsets...); len(staying) == 0 || rng.IntN(3) > 0 {
				return nil
			}
			c, _ := table.find(staying[0])
			staying = staying[1:]
			return table.Remove(c.Index, &table.shifts, table.rehash, func(_, _ uint64) {})
		})
		for _, key := range staying {
			if slices.Contains(seen, uint64(key)) != (key >= 1 && key < 8) || err != nil {
				t.Fatalf("homes %v: saw %v, while %v stayed; %v", homes, seen, staying, err)
			}
		}
	}
}
