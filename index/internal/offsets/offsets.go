// Package offsets sorts the offsets of a table's records in little memory.
//
// The log is cut into spans, and an offset is stored as its place in its span. Each span
// has room for as many as were counted in it, so the offsets must be given twice. That
// takes six bits for each, and one more for each doubling of the mean gap between them.
package offsets

import "math/bits"

// Set is a set of offsets. Its parts share no memory, so each can be filled on its own core.
type Set []Part

// New returns a set for about count offsets, all below end, which is at most 2^40.
func New(end, count uint64, parts int) Set {
	width := uint64(bits.Len64(15 * (end/max(count, 1) + 1)))
	span := uint64(1)<<width - 1
	s := make(Set, parts)
	for i := range s {
		from, to := end*uint64(i)/uint64(parts), end*uint64(i+1)/uint64(parts)
		s[i] = Part{From: from, To: to, span: span, width: width, starts: make([]uint32, (to-from)/span+2)}
	}
	return s
}

// Len returns the number of distinct offsets that were added.
func (s Set) Len() (n uint64) {
	for i := range s {
		n += s[i].size
	}
	return n
}

// Ascending returns a function that steps through the offsets.
func (s Set) Ascending() func() (offset uint64, ok bool) {
	var sorted []uint64
	var span uint64
	done := 0
	return func() (uint64, bool) {
		for done == len(sorted) {
			switch {
			case len(s) == 0:
				return 0, false
			case span == uint64(len(s[0].starts)-1):
				s, span = s[1:], 0
			default:
				sorted, done = s[0].sorted(sorted, span), 0
				span++
			}
		}
		done++
		return sorted[done-1], true
	}
}
