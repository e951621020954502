// Package scheme holds the classic ways to resolve collisions, as in-memory
// sets that count their probes.
//
// A probe is one look at a slot, at a node of a chain or at a chain's end.
package scheme

import "errors"

// Key stands for a key, as a record's offset does in a real table. Two keys are
// equal when their numbers are. It is below 2^63.
type Key uint64

// Hash sends a key to a number below m.
type Hash func(k Key, m int) int

// Set is what every scheme can do.
type Set interface {
	// Find reports whether k is present.
	Find(k Key) (found bool, probes int)
	// Bytes is the size of the structure, without the keys that it stands for.
	Bytes() int64
}

// Table is a Set that can change.
type Table interface {
	Set
	// Insert adds k, unless it is present.
	Insert(k Key) (probes int, err error)
	// Delete removes k, and reports whether it was present.
	Delete(k Key) (found bool, probes int)
}

// ErrFull means that a table has no room for a new key. The table is unchanged.
var ErrFull = errors.New("no room for another key")

// wordBytes is the size of a slot or a link.
const wordBytes = 8

// slot is empty, a tombstone, or holds a key.
type slot uint64

const (
	empty slot = iota
	tombstone
	firstKey
)

func holding(k Key) slot { return slot(k) + firstKey }
func (s slot) key() Key  { return Key(s - firstKey) }

// slots is the array that all schemes but chaining keep their keys in.
type slots []slot

// Bytes implements [Set].
func (s slots) Bytes() int64 { return int64(len(s)) * wordBytes }
