package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/internal/mix"
)

// mersenne61 is the prime 2^61-1.
const mersenne61 = 1<<61 - 1

// Universal is the hash of index files that has a proven bound on collisions. It splits
// the key into coefficients of seven bytes, and adds the length as the last. It evaluates
// that polynomial at a random point, modulo the prime 2^61-1, and passes the result
// through simple tabulation.
//
// Two keys of up to n bytes, chosen without knowledge of the seed, collide with
// probability at most (n/7+2)/2^61. The tabulation ensures that linear probing takes
// constant expected time.
type Universal struct {
	point  uint64
	tables [8][256]uint64
}

// NewUniversal returns the function that seed selects.
func NewUniversal(seed uint64) *Universal {
	s := mix.SplitMix(seed)
	u := &Universal{point: s.Next() % mersenne61}
	for i := range u.tables {
		for j := range u.tables[i] {
			u.tables[i][j] = s.Next()
		}
	}
	return u
}

// Sum returns the hash of key.
func (u *Universal) Sum(key []byte) uint64 {
	var x uint64
	rest := key
	for ; len(rest) > 7; rest = rest[7:] {
		x = mulAdd61(x, u.point, binary.LittleEndian.Uint64(rest)&(1<<56-1))
	}
	var last uint64
	for i, c := range rest {
		last |= uint64(c) << (8 * i)
	}
	x = mulAdd61(x, u.point, last)
	x = mulAdd61(x, u.point, uint64(len(key)))

	var sum uint64
	for i := range u.tables {
		sum ^= u.tables[i][byte(x)]
		x >>= 8
	}
	return sum
}

// mulAdd61 returns (a·b + c) mod 2^61-1, for arguments below that prime.
func mulAdd61(a, b, c uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	x := (hi<<3 | lo>>61) + lo&mersenne61 + c
	x = x>>61 + x&mersenne61
	if x >= mersenne61 {
		x -= mersenne61
	}
	return x
}
