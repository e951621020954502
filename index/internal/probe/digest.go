package probe

import "math/bits"

const golden = 0x9E3779B97F4A7C15

// Stir scrambles x, and leaves zero as it is.
func Stir(x uint64) uint64 {
	hi, lo := bits.Mul64(x, 0xD6E8FEB86659FD93)
	return hi ^ lo
}

// Share returns what slot i adds to a digest: nothing, if it is empty. A digest is a
// sum so that it can follow each store.
func Share(seed, i uint64, slot Slot) uint64 {
	hi, lo := bits.Mul64(uint64(slot^Empty), seed+i*golden)
	return Stir(hi ^ lo)
}

// Digest returns the sum of the shares of a range of slots, and how many are not empty.
func (s Slots) Digest(seed, from, to uint64) (digest, occupied uint64) {
	part := s[from:to]
	for i := range part {
		slot := Slot(part[i].Load())
		digest += Share(seed, from+uint64(i), slot)
		occupied += slot.keys()
	}
	return digest, occupied
}
