// Package perfect finds a perfect hash for the keys of one partition, given
// their hashes.
//
// Level one sends a hash to a bucket. The bucket's pilot picks a function that
// sends each of its hashes to a slot that no other has. In the compact scheme
// all buckets share the slots; in FKS a bucket of b keys has b² of its own.
package perfect

import "slices"

// Bucket returns the bucket of a hash. Its top bits chose the partition, so
// multiplying by the number of partitions shifts them out.
func Bucket(hash, partitions uint64, buckets uint32) uint64 {
	return reduce(hash*partitions, buckets)
}

// Slot returns the slot, below slots, that a pilot gives to a hash. The pilot
// picks an odd multiplier: this is multiply-shift, a universal family.
func Slot(hash uint64, pilot uint8, slots uint32) uint64 {
	return reduce(hash*multiplier(pilot), slots)
}

const (
	firstMultiplier = 0x9E3779B97F4A7C15 // odd
	multiplierStep  = 0xD6E8FEB86659FD92 // even
)

func multiplier(pilot uint8) uint64 { return firstMultiplier + uint64(pilot)*multiplierStep }

func reduce(x uint64, n uint32) uint64 { return (x >> 32) * uint64(n) >> 32 }

// Placer searches for pilots. The zero value is ready, and reuses its memory
// from one partition to the next. The exported fields hold the last result.
type Placer struct {
	Pilots []uint8  // by bucket
	Starts []uint32 // by bucket, FKS only: the first of its slots
	Keys   []uint32 // by slot: the position of its hash in the input, or Empty

	bounds  []uint32 // bucket b has hashes[bounds[b]:bounds[b+1]]
	hashes  []uint64 // grouped by bucket
	origins []uint32 // the position of each of those in the input
	search
}

// Empty marks a slot without a key.
const Empty = ^uint32(0)

// maxBucket is the most keys that a bucket may have.
const maxBucket = 255

// Size returns the number of keys in a bucket.
func (p *Placer) Size(bucket uint32) uint32 { return p.bounds[bucket+1] - p.bounds[bucket] }

func (p *Placer) bucket(b uint32) []uint64 { return p.hashes[p.bounds[b]:p.bounds[b+1]] }

// group sorts hashes into buckets, and reports whether all are small enough.
func (p *Placer) group(hashes []uint64, partitions uint64, buckets uint32) bool {
	p.Pilots = zeroed(p.Pilots, int(buckets))
	p.hashes = resized(p.hashes, len(hashes))
	p.origins = resized(p.origins, len(hashes))
	p.bounds = zeroed(p.bounds, int(buckets)+2)

	// Count two places ahead, so that filling leaves the bounds behind.
	for _, h := range hashes {
		p.bounds[Bucket(h, partitions, buckets)+2]++
	}
	if slices.Max(p.bounds) > maxBucket {
		return false
	}
	for b := 2; b < len(p.bounds); b++ {
		p.bounds[b] += p.bounds[b-1]
	}
	for i, h := range hashes {
		next := &p.bounds[Bucket(h, partitions, buckets)+1]
		p.hashes[*next], p.origins[*next] = h, uint32(i)
		*next++
	}
	return true
}

func (p *Placer) resetKeys(slots int) {
	p.Keys = resized(p.Keys, slots)
	for i := range p.Keys {
		p.Keys[i] = Empty
	}
}

func resized[T uint8 | uint32 | uint64](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func zeroed[T uint8 | uint32 | uint64](s []T, n int) []T {
	s = resized(s, n)
	clear(s)
	return s
}
