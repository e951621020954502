package perfect

import (
	"math"
	"slices"
)

// CompactBuckets returns the number of buckets for n keys in the given number
// of partitions: exact for one partition, and an upper bound for several.
func CompactBuckets(n, partitions uint64) uint64 { return n*3/8 + partitions }

// CompactSlots is like CompactBuckets, for slots. The few extra in each
// partition give a small one the room that a share of its size does not.
func CompactSlots(n, partitions uint64) uint64 { return n + n/64 + 4*partitions }

// search is the working state of the compact scheme.
type search struct {
	weights []uint8  // by slot: the size of the bucket that has it, or 0
	owners  []uint32 // by slot: that bucket
	order   []uint32 // buckets, largest first
	pending []uint32 // evicted buckets
	recent  [8]uint32
}

// Compact places hashes as PtrHash does: largest buckets first, each with the
// first pilot that finds free slots, or else with the pilot that evicts the
// least. It reports false if the evictions do not settle, and level one must be
// redrawn.
func (p *Placer) Compact(hashes []uint64, partitions uint64) bool {
	n := uint64(len(hashes))
	buckets, slots := uint32(CompactBuckets(n, 1)), uint32(CompactSlots(n, 1))
	if !p.group(hashes, partitions, buckets) {
		return false
	}
	p.weights = zeroed(p.weights, int(slots))
	p.owners = resized(p.owners, int(slots))
	p.sortBySize(buckets)

	evictions := 0
	for _, b := range p.order {
		p.pending = append(p.pending[:0], b)
		p.recent = [...]uint32{Empty, Empty, Empty, Empty, Empty, Empty, Empty, Empty}
		for len(p.pending) > 0 {
			b, p.pending = p.pending[len(p.pending)-1], p.pending[:len(p.pending)-1]
			pilot, ok := freePilot(p.bucket(b), p.weights)
			if !ok {
				evictions++
				if pilot, ok = p.cheapestPilot(b, evictions); !ok || evictions > len(hashes)+64 {
					return false
				}
				p.evict(b, pilot)
				p.recent[evictions%len(p.recent)] = b
			}
			p.occupy(b, pilot)
		}
	}

	p.resetKeys(int(slots))
	for i, h := range p.hashes {
		p.Keys[Slot(h, p.Pilots[Bucket(h, partitions, buckets)], slots)] = p.origins[i]
	}
	return true
}

// sortBySize lists the buckets that have keys, largest first.
func (p *Placer) sortBySize(buckets uint32) {
	var next [maxBucket + 1]uint32
	for b := range buckets {
		next[p.Size(b)]++
	}
	var total uint32
	for size := maxBucket; size >= 0; size-- {
		next[size], total = total, total+next[size]
	}
	occupied := next[0]
	p.order = resized(p.order, int(buckets))
	for b := range buckets {
		p.order[next[p.Size(b)]] = b
		next[p.Size(b)]++
	}
	p.order = p.order[:occupied]
}

// freePilot returns the first pilot that sends the hashes to distinct free slots.
//
// Most of a build is spent here. It tries four pilots at once and looks at every
// hash, since a branch on each slot would be mispredicted half the time.
func freePilot(hashes []uint64, weights []uint8) (pilot uint8, ok bool) {
	slots := uint32(len(weights))
	for first := 0; first < 256; first += 4 {
		m := multiplier(uint8(first))
		var a, b, c, d uint8
		for _, h := range hashes {
			x, step := h*m, h*multiplierStep
			a |= weights[reduce(x, slots)]
			b |= weights[reduce(x+step, slots)]
			c |= weights[reduce(x+2*step, slots)]
			d |= weights[reduce(x+3*step, slots)]
		}
		if a != 0 && b != 0 && c != 0 && d != 0 {
			continue
		}
		for i, taken := range [...]uint8{a, b, c, d} {
			if pilot := uint8(first + i); taken == 0 && distinct(hashes, pilot, slots) {
				return pilot, true
			}
		}
	}
	return 0, false
}

func distinct(hashes []uint64, pilot uint8, slots uint32) bool {
	for i := 1; i < len(hashes); i++ {
		slot := Slot(hashes[i], pilot, slots)
		for _, h := range hashes[:i] {
			if Slot(h, pilot, slots) == slot {
				return false
			}
		}
	}
	return true
}

// cheapestPilot returns the pilot that displaces the least, counting a bucket as
// the square of its size. To keep buckets from evicting each other for ever, it
// spares the latest evictors and starts somewhere else each turn.
func (p *Placer) cheapestPilot(b uint32, turn int) (best uint8, ok bool) {
	hashes, slots := p.bucket(b), uint32(len(p.weights))
	least := math.MaxInt
	for i := 0; i < 256 && least > 1; i++ {
		pilot, cost := uint8(turn*157+i), 0
		for _, h := range hashes {
			w := int(p.weights[Slot(h, pilot, slots)])
			cost += w * w
		}
		if cost < least && distinct(hashes, pilot, slots) && !p.hitsRecent(hashes, pilot) {
			best, least = pilot, cost
		}
	}
	return best, least != math.MaxInt
}

func (p *Placer) hitsRecent(hashes []uint64, pilot uint8) bool {
	for _, h := range hashes {
		slot := Slot(h, pilot, uint32(len(p.weights)))
		if p.weights[slot] != 0 && slices.Contains(p.recent[:], p.owners[slot]) {
			return true
		}
	}
	return false
}

// evict frees the slots that bucket b needs under pilot.
func (p *Placer) evict(b uint32, pilot uint8) {
	slots := uint32(len(p.weights))
	for _, h := range p.bucket(b) {
		if slot := Slot(h, pilot, slots); p.weights[slot] != 0 {
			victim := p.owners[slot]
			p.pending = append(p.pending, victim)
			for _, h := range p.bucket(victim) {
				p.weights[Slot(h, p.Pilots[victim], slots)] = 0
			}
		}
	}
}

func (p *Placer) occupy(b uint32, pilot uint8) {
	p.Pilots[b] = pilot
	hashes := p.bucket(b)
	for _, h := range hashes {
		slot := Slot(h, pilot, uint32(len(p.weights)))
		p.weights[slot], p.owners[slot] = uint8(len(hashes)), b
	}
}
