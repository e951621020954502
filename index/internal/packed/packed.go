// Package packed lays out the buckets of a static index whose records vary in
// length. A bucket holds its own perfect hash, the head, and then its few records,
// so that one fetch brings all that a lookup needs:
//
//	head    slots u8, wide<<7 | pilot u8, then a Slot for each: u16, or u64 if wide
//	record  key length uvarint, value length uvarint, key, value
//
// Nothing here trusts its input: bytes that make no sense give a zero result.
package packed

import (
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/varint"
)

const (
	wide = 0x80 // in the byte of the pilot

	// Overhead bounds what a key adds to the size of its bucket, beyond its own
	// bytes and its value's: a head, its slots if wide, and two lengths.
	Overhead = 2 + 8*perfect.MaxSlotsPerKey + 3 + 5
)

// Slot says where a record is. The zero Slot is empty.
//
//	63      4 3      0
//	 offset     reach
type Slot uint64

func newSlot(offset, size int) Slot {
	s := Slot(offset) << 4
	for s%16 < 15 && s.Reach() < uint64(size) {
		s++
	}
	return s
}

// Offset returns where the record starts in its bucket.
func (s Slot) Offset() uint64 { return uint64(s >> 4) }

// Reach returns about how long the record is, for a prefetch: 8 bytes to 2 KiB.
func (s Slot) Reach() uint64 { return uint64(8 * (s%16 + 1) * (s%16 + 1)) }

// Head is the start of a bucket.
type Head []byte

// HeadSize returns the size of the head that starts with b, or 0 if there can be none.
func HeadSize(b []byte) uint64 {
	switch {
	case len(b) < 2 || b[0] == 0:
		return 0
	case b[1] >= wide:
		return 2 + 8*uint64(b[0])
	}
	return 2 + 2*uint64(b[0])
}

// HeadOf returns the head of a bucket, or nil if there can be none.
func HeadOf(bucket []byte) Head {
	if size := HeadSize(bucket); size-1 < uint64(len(bucket)) {
		return bucket[:size]
	}
	return nil
}

// Slots returns the number of slots.
func (h Head) Slots() int { return int(h[0]) }

// Pilot returns the number of the function from hashes to slots.
func (h Head) Pilot() uint8 { return h[1] &^ wide }

// Index returns the number of the one slot that may hold a hash.
func (h Head) Index(hash uint64) int { return int(perfect.Slot(hash, h.Pilot(), uint32(h[0]))) }

// Slot returns slot i.
func (h Head) Slot(i int) Slot {
	if h[1] >= wide {
		return Slot(binary.LittleEndian.Uint64(h[2+8*i:]))
	}
	return Slot(binary.LittleEndian.Uint16(h[2+2*i:]))
}

// Keys returns the number of records that follow the head.
func (h Head) Keys() (n int) {
	for i := range h.Slots() {
		if h.Slot(i) != 0 {
			n++
		}
	}
	return n
}

// RecordSize returns the size of the record that starts with b, or 0 if its lengths are
// impossible. Compression may add a byte to each limit.
func RecordSize(b []byte) uint64 {
	k, v, at := varint.Pair(b)
	if at == 0 || k > 1<<16 || v > 1<<30+1 {
		return 0
	}
	return uint64(at) + k + v
}

// Record returns the record at the start of b and the bytes that it takes, or a
// size of 0 if its lengths are impossible.
func Record(b []byte) (key, value []byte, size int) {
	var k, v uint64
	var at int
	if len(b) >= 4 { // Pair, in line
		k, v, at = varint.Short(binary.LittleEndian.Uint32(b))
	}
	if at == 0 || k|v >= varint.ShortLimit {
		if k, v, at = varint.Pair(b); RecordSize(b) == 0 {
			return nil, nil, 0
		}
	}
	if k+v > uint64(len(b)-at) {
		return nil, nil, 0
	}
	mid := at + int(k)
	size = mid + int(v)
	return b[at:mid], b[mid:size], size
}

// Walker steps through buckets that lie end to end.
type Walker struct {
	At   uint64 // of the next head or record
	Left int    // records before the next head
}

// Step takes the head or the record that data has at w.At. It returns false, and
// stays where it is, if there is none.
func (w *Walker) Step(data []byte) (key, value []byte, isRecord, ok bool) {
	rest := data[min(w.At, uint64(len(data))):]
	if w.Left == 0 {
		head := HeadOf(rest)
		if head == nil {
			return nil, nil, false, false
		}
		w.At, w.Left = w.At+uint64(len(head)), head.Keys()
		return nil, nil, false, true
	}
	key, value, size := Record(rest)
	if size == 0 {
		return nil, nil, false, false
	}
	w.At, w.Left = w.At+uint64(size), w.Left-1
	return key, value, true, true
}
