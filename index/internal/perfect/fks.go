package perfect

// FKSBuckets returns the number of buckets for n keys in the given number of
// partitions: exact for one partition, and an upper bound for several.
func FKSBuckets(n, partitions uint64) uint64 { return n + partitions }

// FKS places hashes by the scheme of Fredman, Komlós and Szemerédi. It reports
// false if level one must be redrawn: the slots total more than 4n, or no pilot
// separates some bucket.
func (p *Placer) FKS(hashes []uint64, partitions uint64) bool {
	buckets := uint32(FKSBuckets(uint64(len(hashes)), 1))
	if !p.group(hashes, partitions, buckets) {
		return false
	}
	p.Starts = resized(p.Starts, int(buckets))
	slots := 0
	for b := range buckets {
		p.Starts[b] = uint32(slots)
		if slots += int(p.Size(b) * p.Size(b)); slots > 4*len(hashes) {
			return false
		}
	}
	p.resetKeys(slots)
	for b := range buckets {
		if !p.separate(b) {
			return false
		}
	}
	return true
}

// separate draws pilots for a bucket until no two of its keys share a slot.
// With b² slots, each draw succeeds more often than not.
func (p *Placer) separate(b uint32) bool {
	n := p.Size(b) * p.Size(b)
	own := p.Keys[p.Starts[b]:][:n]
draw:
	for pilot := range 256 {
		for i, h := range p.bucket(b) {
			slot := &own[Slot(h, uint8(pilot), n)]
			if *slot != Empty {
				for j := range own {
					own[j] = Empty
				}
				continue draw
			}
			*slot = p.origins[int(p.bounds[b])+i]
		}
		p.Pilots[b] = uint8(pilot)
		return true
	}
	return false
}
