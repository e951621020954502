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

// few is more offsets than a span has, unless they are crowded together.
const few = 48

// Part is the offsets in one range of the log. Call Count for all, then Allocate, then Add for all.
// Add may be given fewer than were counted, and may be given one twice.
type Part struct {
	From, To uint64 // every offset must be in this range

	span   uint64 // 2^width - 1, which leaves a place of zero to mean none
	width  uint64
	starts []uint32 // of each span's places, from its base; until Allocate, their number
	bases  []uint64
	places []byte
	size   uint64
}

// Count makes room for offsets.
func (s *Part) Count(offsets []uint64) {
	for _, offset := range offsets {
		s.starts[(offset-s.From)/s.span]++
	}
}

// Allocate ends the counting.
func (s *Part) Allocate() {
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

// start returns the number of a span's first place.
func (s *Part) start(span uint64) uint64 { return s.bases[span/spansPerBase] + uint64(s.starts[span]) }

func (s *Part) place(i uint64) uint64 {
	bit := i * s.width
	return binary.LittleEndian.Uint64(s.places[bit/8:]) >> (bit % 8) & s.span
}

// home returns where the search for a place starts, in a span with room for count.
func (s *Part) home(place, count uint64) uint64 {
	if count <= few { // records are spread more evenly than hashes, so these collide less
		return place * count >> s.width
	}
	home, _ := bits.Mul64(place*0x9E3779B97F4A7C15, count) // they may all be at one end
	return home
}

// Add adds offsets, and ignores any for which there is no room. A span's room is a
// small hash table, which finds repeats and needs no count of its own.
func (s *Part) Add(offsets []uint64) {
	// In separate loops, the cache misses of different offsets overlap.
	var spans, places, homes, lines [Group]uint64
	for i, offset := range offsets {
		spans[i], places[i] = (offset-s.From)/s.span, (offset-s.From)%s.span+1
	}
	for i, span := range spans[:len(offsets)] {
		from := s.start(span)
		home := s.home(places[i], s.start(span+1)-from)
		homes[i], lines[i] = from+home, (from+home)*s.width/8
	}
	cpu.Prefetch(s.places, lines[:len(offsets)])
	var added uint64 // s may share a cache line with another core's part
	for i, place := range places[:len(offsets)] {
		from, to := s.start(spans[i]), s.start(spans[i]+1)
		for at, left := homes[i], to-from; left > 0; left-- {
			if held := s.place(at); held == 0 {
				word := s.places[at*s.width/8:]
				binary.LittleEndian.PutUint64(word, binary.LittleEndian.Uint64(word)|place<<(at*s.width%8))
				added++
				break
			} else if held == place {
				break
			}
			if at++; at == to {
				at = from
			}
		}
	}
	s.size += added
}

// sorted returns the offsets of a span in order, in the memory of buf.
func (s *Part) sorted(buf []uint64, span uint64) []uint64 {
	sorted, base := buf[:0], s.From+span*s.span-1
	from, to := s.start(span), s.start(span+1)
	for at := from; at < to; at++ {
		if place := s.place(at); place != 0 && to-from <= few {
			sorted = insertSorted(sorted, base+place)
		} else if place != 0 {
			sorted = append(sorted, base+place)
		}
	}
	if to-from > few {
		slices.Sort(sorted)
	}
	return sorted
}

// insertSorted inserts an offset. It is for a few that come nearly in order, where slices.Sort is slower.
func insertSorted(sorted []uint64, offset uint64) []uint64 {
	i := len(sorted)
	for sorted = append(sorted, 0); i > 0 && sorted[i-1] > offset; i-- {
		sorted[i] = sorted[i-1]
	}
	sorted[i] = offset
	return sorted
}
