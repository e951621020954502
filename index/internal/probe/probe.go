// Package probe is linear probing with backward-shift deletion, over slots that
// one goroutine writes while any others, in any process, read.
package probe

import (
	"errors"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Slot is one word:
//
//	63    56 55  46 45   40 39     0
//	 check    tag    probe   offset
//
// offset is that of the record. probe is 1 at home and one more for each step
// from it, up to farProbe; it is 0 in an empty slot. tag is ten bits of the hash.
// check makes the eight bytes xor to a constant, so that a flipped bit, or a
// zeroed sector, is damage and not an absent key.
type Slot uint64

const (
	// MaxOffset is the limit of a record's offset: 1 TiB.
	MaxOffset = 1 << 40
	// Empty is a slot without a key.
	Empty Slot = parity << 56

	parity   = 0xA5
	farProbe = 63 // this many or more
)

func newSlot(label, offset uint64) Slot {
	s := Slot(label<<40 | offset)
	return s | Slot(s.xor()^parity)<<56
}

func (s Slot) xor() byte {
	s ^= s >> 32
	s ^= s >> 16
	return byte(s ^ s>>8)
}

// Sound reports whether the slot passes its check.
func (s Slot) Sound() bool { return s.xor() == parity }

// keys returns 0 for an empty slot, and otherwise 1. A branch would be mispredicted half the time.
func (s Slot) keys() uint64 { return min(uint64(s^Empty), 1) }

// Offset returns the offset of the record.
func (s Slot) Offset() uint64 { return uint64(s) % MaxOffset }

// label is the tag and the probe together. With it, a search skips every key
// that has another home, and all but one in 1,024 of the rest.
func (s Slot) label() uint64 { return uint64(uint16(s >> 40)) }

func newLabel(tag, steps uint64) uint64 { return tag%1024<<6 | min(steps+1, farProbe) }

// ErrDamaged means that a slot fails its check, or that none is empty.
var ErrDamaged = errors.New("damaged slot")

// Slots is a table's slot array. At least one must stay empty.
type Slots []cpu.Word

// Count returns the number of slots for a capacity: they are at most 2/3 full,
// where a hit takes two probes and a miss five.
func Count(capacity uint64) uint64 { return capacity + capacity/2 + 1 }

// Reset empties every slot.
func (s Slots) Reset() {
	for i := range s {
		s[i].Store(uint64(Empty))
	}
}

// At returns slot i.
func (s Slots) At(i uint64) Slot { return Slot(s[i].Load()) }

// Home returns the slot at which the search for a hash starts.
func (s Slots) Home(hash uint64) uint64 {
	home, _ := bits.Mul64(hash, uint64(len(s)))
	return home
}

// Cursor is a place in the search for a hash.
type Cursor struct {
	Hash  uint64
	Index uint64
	Steps uint64 // from home
}

// Start returns a cursor at the home of a hash.
func (s Slots) Start(hash uint64) Cursor { return Cursor{Hash: hash, Index: s.Home(hash)} }

// Step returns the cursor one slot on.
func (s Slots) Step(c Cursor) Cursor { return Cursor{c.Hash, s.next(c.Index), c.Steps + 1} }

func (s Slots) next(i uint64) uint64 {
	if i++; i == uint64(len(s)) {
		return 0
	}
	return i
}

// Seek moves on to the first slot that may hold the hash, is empty, or is not
// sound. If it has been all the way round, it returns a slot that is not sound.
func (s Slots) Seek(c Cursor) (Cursor, Slot) {
	i, steps := c.Index, c.Steps
	for ; steps < uint64(len(s)); i, steps = s.next(i), steps+1 {
		slot := s.At(i)
		if slot == Empty || slot.label() == newLabel(c.Hash, steps) || !slot.Sound() {
			return Cursor{c.Hash, i, steps}, slot
		}
	}
	return Cursor{c.Hash, i, steps}, 0
}

// Guess returns a slot that probably holds the hash, or else Empty. It is Seek
// without the care that a miss needs, and small enough to inline.
func (s Slots) Guess(hash uint64) Slot {
	i, _ := bits.Mul64(hash, uint64(len(s)))
	for label := uint16(hash<<6 + 1); i < uint64(len(s)); i++ {
		if slot := Slot(s[i].Load()); uint16(slot>>40) == label || slot == Empty {
			return slot
		}
		label++
	}
	return Empty
}

// Slot returns the slot that points to a record from under the cursor.
func (c Cursor) Slot(offset uint64) Slot { return newSlot(newLabel(c.Hash, c.Steps), offset) }

// Set points the slot under the cursor at a record.
func (s Slots) Set(c Cursor, offset uint64) { s[c.Index].Store(uint64(c.Slot(offset))) }

// Add inserts a key that is known to be absent, and returns where.
func (s Slots) Add(hash, offset uint64) Cursor {
	c := s.Start(hash)
	for s.At(c.Index) != Empty && c.Steps < uint64(len(s)) {
		c = s.Step(c)
	}
	s.Set(c, offset)
	return c
}

// Rehash returns the hash of the key at an offset. Only a key too far from home
// for its slot to say how far needs it.
type Rehash func(offset uint64) (uint64, error)

// Steps returns how far the key in slot i is from its home.
func (s Slots) Steps(i uint64, slot Slot, rehash Rehash) (uint64, error) {
	if probe := slot.label() % 64; probe > 0 && probe < farProbe {
		return probe - 1, nil
	}
	hash, err := rehash(slot.Offset())
	return (i + uint64(len(s)) - s.Home(hash)) % uint64(len(s)), err
}

// Remove deletes the key in slot hole, and shifts back each later key of the run
// that the gap would cut off from its home. After an error every other key can
// still be found, though one may be in two slots.
//
// A reader can be overtaken by the key that it wants: it passes the hole before
// the copy, and reaches the source after that is overwritten. shifts goes up
// between the two, so a miss is true if shifts did not change during it.
//
// copied is called at the same point. What the hole holds is never read, so a Remove
// that was cut off can be finished by another, from the last hole that it told of.
func (s Slots) Remove(hole uint64, shifts *cpu.Word, rehash Rehash, copied func(to, from uint64)) error {
	i, gap := hole, uint64(0)
	for range s {
		i, gap = s.next(i), gap+1
		slot := s.At(i)
		if slot == Empty {
			s[hole].Store(uint64(Empty))
			return nil
		}
		if !slot.Sound() {
			break
		}
		steps, err := s.Steps(i, slot, rehash)
		if err != nil {
			return err
		}
		if steps >= gap { // its home is at or before the hole
			s[hole].Store(uint64(newSlot(newLabel(slot.label()>>6, steps-gap), slot.Offset())))
			shifts.Bump()
			copied(hole, i)
			hole, gap = i, 0
		}
	}
	return ErrDamaged
}
