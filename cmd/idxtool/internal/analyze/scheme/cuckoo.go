package scheme

import (
	"errors"
	"slices"
)

// ErrCycle means that a cuckoo table found no hash functions that place all its
// keys. The table is of no further use.
var ErrCycle = errors.New("every rehash met a cycle")

const (
	// A chain of evictions this long is taken for a cycle.
	maxEvictions = 500
	// With a good hash a rehash seldom fails, so this many in a row mean keys
	// that no draw will separate.
	maxRehashes = 16
)

// cuckoo keeps its two tables in the halves of one array.
type cuckoo struct {
	slots
	keys   int
	hashes [2]Hash
	draw   func() Hash
}

// NewCuckoo returns two tables of m slots together, in which each key has one
// place in either. It takes new functions from draw when it meets a cycle, and
// gives [ErrFull] where its load would reach one half.
func NewCuckoo(m int, draw func() Hash) Table {
	return &cuckoo{slots: make(slots, m), hashes: [2]Hash{draw(), draw()}, draw: draw}
}

// nest returns the slot for k in table 0 or 1.
func (t *cuckoo) nest(k Key, table int) *slot {
	half := len(t.slots) / 2
	if table == 0 {
		return &t.slots[t.hashes[0](k, half)]
	}
	return &t.slots[half+t.hashes[1](k, len(t.slots)-half)]
}

func (t *cuckoo) Find(k Key) (bool, int) {
	if *t.nest(k, 0) == holding(k) {
		return true, 1
	}
	return *t.nest(k, 1) == holding(k), 2
}

func (t *cuckoo) Insert(k Key) (int, error) {
	found, probes := t.Find(k)
	if found {
		return probes, nil
	}
	if 2*(t.keys+1) >= len(t.slots) {
		return probes, ErrFull
	}
	t.keys++
	homeless := t.place(holding(k), &probes)
	if homeless != empty && !t.rehash(homeless, &probes) {
		return probes, ErrCycle
	}
	return probes, nil
}

// place stores s by evicting keys from each table in turn. It returns the one
// left over on a cycle, or else empty.
func (t *cuckoo) place(s slot, probes *int) slot {
	for i := 0; s != empty && i < maxEvictions; i++ {
		*probes++
		nest := t.nest(s.key(), i%2)
		s, *nest = *nest, s
	}
	return s
}

func (t *cuckoo) rehash(homeless slot, probes *int) bool {
	all := append(slices.Clone(t.slots), homeless)
	for range maxRehashes {
		clear(t.slots)
		t.hashes = [2]Hash{t.draw(), t.draw()}
		if !slices.ContainsFunc(all, func(s slot) bool { return t.place(s, probes) != empty }) {
			return true
		}
	}
	return false
}

func (t *cuckoo) Delete(k Key) (bool, int) {
	found, probes := t.Find(k)
	if found {
		*t.nest(k, probes-1) = empty
		t.keys--
	}
	return found, probes
}
