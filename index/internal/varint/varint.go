// Package varint reads the two lengths that start a record.
package varint

import (
	"encoding/binary"
	"math/bits"
)

// Len returns the size of n as a uvarint.
func Len(n int) int { return (bits.Len(uint(n)|1) + 6) / 7 }

// Pair returns the two uvarints at the start of b and their size together, which
// is 0 if they are malformed.
func Pair(b []byte) (first, second uint64, size int) {
	first, n := binary.Uvarint(b)
	if n <= 0 {
		return 0, 0, 0
	}
	second, m := binary.Uvarint(b[n:])
	if m <= 0 {
		return 0, 0, 0
	}
	return first, second, n + m
}

// ShortLimit is the least number that takes three bytes.
const ShortLimit = 1 << 14

// Short is Pair for four bytes, and is right if both numbers come out under ShortLimit.
//
// It has no branch. Lengths arrive late, from memory, and a branch on one that goes
// wrong throws away the lookups that had started behind it.
func Short(word uint32) (first, second uint64, size int) {
	a := uint64(word)
	moreA := a >> 7 & 1
	b := a >> (8 << moreA & 63)
	moreB := b >> 7 & 1
	return a&0x7F | a>>1&0x7F80&-moreA, b&0x7F | b>>1&0x7F80&-moreB, int(2 + moreA + moreB)
}
