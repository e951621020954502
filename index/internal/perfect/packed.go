package perfect

import "math/bits"

const (
	// MaxSlotsPerKey bounds the slots of a packed bucket, which also has at most 255.
	MaxSlotsPerKey = 15
	packedPilots   = 128
)

// Packed places hashes in a given number of buckets, each with slots of its own:
// b² for b keys if squared, as in FKS, and otherwise about as few as a pilot can be
// found for. It reports false if level one must be redrawn.
//
// Starts gets one more element, the end of the last bucket.
func (p *Placer) Packed(hashes []uint64, partitions uint64, buckets uint32, squared bool) bool {
	if !p.group(hashes, partitions, buckets) {
		return false
	}
	p.Starts, p.Keys = append(p.Starts[:0], 0), p.Keys[:0]
	for b := range buckets {
		n := p.Size(b)
		slots := max(n, n*(n+3)/7) // one pilot in about 25 will do
		if squared {
			slots = n * n
		}
		pilot, ok := uint8(0), n == 0
		for ; !ok; slots += slots/8 + 1 {
			if slots > min(255, MaxSlotsPerKey*n) {
				return false
			}
			if pilot, ok = separatingPilot(p.bucket(b), slots); ok {
				break
			}
		}
		start := len(p.Keys)
		for range slots {
			p.Keys = append(p.Keys, Empty)
		}
		for i, h := range p.bucket(b) {
			p.Keys[start+int(Slot(h, pilot, slots))] = p.origins[int(p.bounds[b])+i]
		}
		p.Pilots[b], p.Starts = pilot, append(p.Starts, uint32(len(p.Keys)))
	}
	return true
}

// separatingPilot returns the first pilot that sends the hashes to distinct slots.
func separatingPilot(hashes []uint64, slots uint32) (pilot uint8, ok bool) {
	for pilot := range uint8(packedPilots) {
		if slots > 64 {
			if distinct(hashes, pilot, slots) {
				return pilot, true
			}
			continue
		}
		// Counting bits spares a branch on each slot.
		var taken uint64
		m := multiplier(pilot)
		for _, h := range hashes {
			taken |= 1 << (reduce(h*m, slots) % 64)
		}
		if bits.OnesCount64(taken) == len(hashes) {
			return pilot, true
		}
	}
	return 0, false
}
