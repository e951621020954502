// Package offsets sorts the offsets of a table's records in little memory.
//
// The log is cut into spans, and an offset is stored as its place in its span. Each span
// has room for as many as were counted in it, so the offsets must be given twice. That
// takes six bits for each, and one more for each doubling of the mean gap between them.
package offsets

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Group is the most offsets that one call of Count or Add takes.
const Group = 256

// spansPerBase spans share the high part of their starts.
const spansPerBase = 256

// Set is a set of offsets. Call Count for all, then Allocate, then Add for all. Add may be
// given fewer than were counted, and may be given one twice.
type Set struct {
	span   uint64 // 2^width - 1, which leaves a place of zero to mean none
	width  uint64
	starts []uint32 // of each span's places, from its base; until Allocate, their number
	bases  []uint64
	places []byte
	size   uint64
}

// New returns a set for about count offsets, all below end, which is at most 2^40.
func New(end, count uint64) *Set {
	width := uint64(bits.Len64(15 * (end/max(count, 1) + 1)))
	span := uint64(1)<<width - 1
	return &Set{span: span, width: width, starts: make([]uint32, end/span+2)}
}

// Count makes room for offsets.
func (s *Set) Count(offsets []uint64) {
	for _, offset := range offsets {
		s.starts[offset/s.span]++
	}
}

// Allocate ends the counting.
func (s *Set) Allocate() {
	s.bases = make([]uint64, len(s.starts)/spansPerBase+1)
	var total uint64
	for i, count := range s.starts {
		if i%spansPerBase == 0 {
			s.bases[i/spansPerBase] = total
		}
		s.starts[i] = uint32(total - s.bases[i/spansPerBase])
		total += uint64(count)
	}
	s.places = make([]byte, total*s.width/8+8)
}

// room returns the bits that belong to a span.
func (s *Set) room(span uint64) (from, to uint64) {
	start := func(i uint64) uint64 { return (s.bases[i/spansPerBase] + uint64(s.starts[i])) * s.width }
	return start(span), start(span + 1)
}

func (s *Set) place(bit uint64) uint64 {
	return binary.LittleEndian.Uint64(s.places[bit/8:]) >> (bit % 8) & s.span
}

// Add adds offsets, and ignores any for which there is no room. A span's room is a
// small hash table, which finds repeats and needs no count of its own.
func (s *Set) Add(offsets []uint64) {
	var from, to, places, lines [Group]uint64
	for i, offset := range offsets {
		from[i], to[i] = s.room(offset / s.span)
		places[i], lines[i] = offset%s.span+1, from[i]/8
	}
	cpu.Prefetch(s.places, lines[:len(offsets)])
	for i, place := range places[:len(offsets)] {
		count := (to[i] - from[i]) / s.width
		home, _ := bits.Mul64(place*0x9E3779B97F4A7C15, count)
		for bit := from[i] + home*s.width; count > 0; count-- {
			if held := s.place(bit); held == 0 {
				word := s.places[bit/8:]
				binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|place<<(bit%8))
				s.size++
				break
			} else if held == place {
				break
			}
			if bit += s.width; bit == to[i] {
				bit = from[i]
			}
		}
	}
}

// Len returns the number of distinct offsets that were added.
func (s *Set) Len() uint64 { return s.size }

// Ascending returns a function that steps through the offsets.
func (s *Set) Ascending() func() (offset uint64, ok bool) {
	var sorted []uint64
	var span uint64
	done := 0
	return func() (uint64, bool) {
		for ; done == len(sorted); span++ {
			if span == uint64(len(s.starts)-1) {
				return 0, false
			}
			sorted, done = sorted[:0], 0
			for bit, to := s.room(span); bit < to; bit += s.width {
				if place := s.place(bit); place != 0 {
					sorted = append(sorted, span*s.span+place-1)
				}
			}
			slices.Sort(sorted)
		}
		done++
		return sorted[done-1], true
	}
}
