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
func Share(seed, i uint64, slot Slot) uint64 { return weighted(slot, seed+i*golden) }

func weighted(slot Slot, weight uint64) uint64 {
	hi, lo := bits.Mul64(uint64(slot^Empty), weight)
	return Stir(hi ^ lo)
}

// Digest returns the sum of the shares of a range of slots, and how many are not empty.
func (s Slots) Digest(seed, from, to uint64) (digest, occupied uint64) {
	part, weight := s[from:to], seed+from*golden
	for i := range part {
		slot := Slot(part[i].Load())
		digest += weighted(slot, weight)
		occupied += slot.keys()
		weight += golden // the loop is bound by its multiplications
	}
	return digest, occupied
}
