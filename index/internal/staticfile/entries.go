package staticfile

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// PartitionOf returns the partition of a hash under the file's own seed.
func (h *Header) PartitionOf(hash uint64) uint64 {
	i, _ := bits.Mul64(hash, h.Partitions)
	return i
}

// Partition is an entry of the directory of a file with cells:
//
//	0             8           16       20     24    25
//	first bucket  first slot  buckets  slots  draw  zeros
type Partition [PartitionSize]byte

const (
	// PartitionSize is the size of a Partition.
	PartitionSize = 32
	// MaxDraws bounds how often a partition redraws level one. Draw d hashes
	// keys with the file's seed plus d.
	MaxDraws = 32
)

// NewPartition returns an entry.
func NewPartition(firstBucket, firstSlot uint64, buckets, slots int, draw uint8) (p Partition) {
	binary.LittleEndian.PutUint64(p[0:], firstBucket)
	binary.LittleEndian.PutUint64(p[8:], firstSlot)
	binary.LittleEndian.PutUint32(p[16:], uint32(buckets))
	binary.LittleEndian.PutUint32(p[20:], uint32(slots))
	p[24] = draw
	return p
}

// Draw returns how often the partition drew its hash function again.
func (p *Partition) Draw() uint8 { return p[24] }

// Bucket returns the bucket of a hash, in a file of so many partitions. It is not bounded.
func (p *Partition) Bucket(hash, partitions uint64) uint64 {
	return binary.LittleEndian.Uint64(p[0:]) + perfect.Bucket(hash, partitions, binary.LittleEndian.Uint32(p[16:]))
}

// CompactSlot returns the slot of a hash whose bucket has a pilot. It is not bounded.
func (p *Partition) CompactSlot(hash uint64, pilot uint8) uint64 {
	return binary.LittleEndian.Uint64(p[8:]) + perfect.Slot(hash, pilot, binary.LittleEndian.Uint32(p[20:]))
}

// FKSSlot is CompactSlot for an FKS bucket. It returns NoSlot if that is empty.
func (p *Partition) FKSSlot(hash uint64, bucket []byte) uint64 {
	keys := uint32(bucket[1])
	if keys == 0 {
		return NoSlot
	}
	return binary.LittleEndian.Uint64(p[8:]) + uint64(binary.LittleEndian.Uint32(bucket[2:])) + perfect.Slot(hash, bucket[0], keys*keys)
}

// A compact bucket is just its pilot. An FKS bucket is:
//
//	0      1     2
//	pilot  keys  first slot in the partition, u32
const fksBucketSize = 6

// AppendFKSBucket appends an FKS bucket.
func AppendFKSBucket(dst []byte, pilot uint8, keys, start uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(dst, pilot, uint8(keys)), start)
}

// FilterBitsPerKey sizes the filter, which ends 99% of misses. It is a Bloom filter in
// which a hash has four bits of one word. Unlike a fingerprint in the slot, that word is found
// without the pilot, so a miss waits for memory once and not twice.
const FilterBitsPerKey = 12

// FilterWord returns the number of a hash's word.
func (h *Header) FilterWord(hash uint64) uint64 {
	word, _ := bits.Mul64(hash, h.FilterWords)
	return word
}

// FilterAt returns the offset of a hash's word.
func (l *Layout) FilterAt(hash uint64) uint64 { return l.At.Filter + 8*l.FilterWord(hash) }

// FilterBits returns the bits that a hash sets in its word.
func FilterBits(hash uint64) uint64 {
	return 1<<(hash%64) | 1<<(hash>>6%64) | 1<<(hash>>12%64) | 1<<(hash>>18%64)
}

// NoSlot stands for none: where a route ends if its bucket is empty or out of
// bounds, for one.
const NoSlot = ^uint64(0)

// Vacant reports whether a slot, whose cell is c, has no record.
func (h *Header) Vacant(slot uint64, c []byte) bool { return slot != h.ZeroSlot && format.AllZero(c) }

// CellAt returns the offset of a slot's cell.
func (l *Layout) CellAt(slot uint64) uint64 { return l.At.Records + slot*uint64(l.Cell.Width) }

// PackedPartitionSize is the size of an entry in the directory of a packed file, which has
// one for each partition and one for the end:
//
//	63                8 7      0
//	 its first extent     draw
const PackedPartitionSize = 8

// PackedPartitionAt returns the offset of such an entry.
func (l *Layout) PackedPartitionAt(i uint64) uint64 { return l.At.Directory + PackedPartitionSize*i }

// BucketIn returns the bucket of a hash in a partition of a packed file.
func (l *Layout) BucketIn(partition, hash uint64) uint64 {
	return partition*uint64(l.PartitionBuckets) + perfect.Bucket(hash, l.Partitions, l.PartitionBuckets)
}

// ExtentAt returns the offset of a bucket's extent.
func (l *Layout) ExtentAt(bucket uint64) uint64 { return l.At.Buckets + bucket*l.BucketSize }

// DecodeExtent returns where the bucket whose extent starts b begins and ends. They are not bounded.
func (l *Layout) DecodeExtent(b *[16]byte) (from, to uint64) {
	return l.At.Records + binary.LittleEndian.Uint64(b[:])&l.extentMask,
		l.At.Records + binary.LittleEndian.Uint64(b[l.BucketSize%8:])&l.extentMask
}
