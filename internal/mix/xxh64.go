package mix

import "math/bits"

const (
	prime1 = 0x9E3779B185EBCA87
	prime2 = 0xC2B2AE3D27D4EB4F
	prime3 = 0x165667B19E3779F9
	prime4 = 0x85EBCA77C2B2AE63
	prime5 = 0x27D4EB2F165667C5
)

// XXH64 is the hash of that name, by Yann Collet. Go's usual module for it takes a
// seed only through a streaming digest, which costs a table's lookup of a long key 5%.
func XXH64(key []byte, seed uint64) uint64 {
	h, rest := seed+prime5, key
	if len(key) >= 32 {
		a, b, c, d := seed+prime1+prime2, seed+prime2, seed, seed-prime1
		for ; len(rest) >= 32; rest = rest[32:] {
			a, b = absorb(a, le.Uint64(rest)), absorb(b, le.Uint64(rest[8:]))
			c, d = absorb(c, le.Uint64(rest[16:])), absorb(d, le.Uint64(rest[24:]))
		}
		h = bits.RotateLeft64(a, 1) + bits.RotateLeft64(b, 7) + bits.RotateLeft64(c, 12) + bits.RotateLeft64(d, 18)
		h = merge(merge(merge(merge(h, a), b), c), d)
	}
	h += uint64(len(key))
	for ; len(rest) >= 8; rest = rest[8:] {
		h = bits.RotateLeft64(h^absorb(0, le.Uint64(rest)), 27)*prime1 + prime4
	}
	if len(rest) >= 4 {
		h, rest = bits.RotateLeft64(h^uint64(le.Uint32(rest))*prime1, 23)*prime2+prime3, rest[4:]
	}
	for _, c := range rest {
		h = bits.RotateLeft64(h^uint64(c)*prime5, 11) * prime1
	}
	h = (h ^ h>>33) * prime2
	h = (h ^ h>>29) * prime3
	return h ^ h>>32
}

func absorb(lane, word uint64) uint64 { return bits.RotateLeft64(lane+word*prime2, 31) * prime1 }
func merge(h, lane uint64) uint64     { return (h^absorb(0, lane))*prime1 + prime4 }
