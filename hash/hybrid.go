package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"
)

// XXH64 returns the XXH64 hash of key under seed.
func XXH64(key []byte, seed uint64) uint64 {
	var d xxhash.Digest
	d.ResetWithSeed(seed)
	_, _ = d.Write(key) // never fails
	return d.Sum64()
}

// Hybrid is the default hash of index files, where it goes by the name xxh64.
// Keys over 32 bytes get [XXH64]. Shorter keys get two or three wide
// multiplications, with no branch on the length from 4 to 16 bytes.
//
// It spreads ordinary keys as chance would, but guarantees nothing: there are
// sets of long keys that collide under practically every seed.
type Hybrid struct {
	seed uint64
	k    [4]uint64
}

// NewHybrid returns the function that seed selects.
func NewHybrid(seed uint64) *Hybrid {
	s := splitMix(seed)
	return &Hybrid{seed: seed, k: [4]uint64{s.next(), s.next(), s.next(), s.next()}}
}

// Sum returns the hash of key.
func (h *Hybrid) Sum(key []byte) uint64 {
	le := binary.LittleEndian
	var a, b uint64
	switch n := len(key); {
	case n >= 4 && n <= 16:
		// Four overlapping reads cover every length in this range.
		mid := n >> 3 << 2
		a = uint64(le.Uint32(key))<<32 | uint64(le.Uint32(key[mid:]))
		b = uint64(le.Uint32(key[n-4:]))<<32 | uint64(le.Uint32(key[n-4-mid:]))
	case n > 32:
		return XXH64(key, h.seed)
	case n > 16:
		a = le.Uint64(key[n-16:])
		b = le.Uint64(key[n-8:]) ^ fold(le.Uint64(key)^h.k[2], le.Uint64(key[8:])^h.k[3])
	case n > 0:
		a = uint64(key[0])<<16 | uint64(key[n/2])<<8 | uint64(key[n-1])
	}
	hi, lo := bits.Mul64(a^h.k[0], b^h.k[1])
	return fold(lo^h.k[2]^uint64(len(key)), hi^h.k[3])
}

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}
