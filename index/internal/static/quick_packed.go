package static

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// The quick path of a packed file, in the steps that GetMany takes too. Each gives up on a
// block that is not yet checked, or on bytes that make no sense. Through find, with the same
// prefetches, a hit takes up to 1.09 times as long.

// likelyBucket ignores the partition's draw. If that matters, the key will not match.
func (b buckets) likelyBucket(h uint64) uint64 { return b.BucketIn(b.PartitionOf(h), h) }

// quickExtent returns where a bucket starts and ends, or zeros.
func (b buckets) quickExtent(bucket uint64) (from, to uint64) {
	if at := b.ExtentAt(bucket); b.direct.checked(at) {
		return b.DecodeExtent((*[16]byte)(b.Data[at:]))
	}
	return 0, 0
}

// prefetchBucket asks for a hash's bucket all at once, so that a lookup waits for
// memory once, and not for the head, the record and each further line in turn.
func (b buckets) prefetchBucket(h uint64) (from, to uint64) {
	// The directory is small enough to stay in the cache, and tells about where the
	// bucket is. So the walk of the page tables need not wait for the extent. That
	// is worth 2% of a hit in a file of 40 MB, and 7% in one of 150.
	i, within := bits.Mul64(h, b.Partitions)
	entries := b.Data[b.PackedPartitionAt(i):][:2*staticfile.PackedPartitionSize]
	start, end := binary.LittleEndian.Uint64(entries)>>8, binary.LittleEndian.Uint64(entries[8:])>>8
	near, _ := bits.Mul64(within, end-start)
	cpu.PrefetchRange(b.Data, b.At.Records+start+near, 0)

	from, to = b.quickExtent(b.BucketIn(i, h))
	cpu.PrefetchRange(b.Data, from, min(to-from, packed.Reach))
	return from, to
}

// quickSlot returns the slot of a hash in the bucket at an extent, or 0.
func (b buckets) quickSlot(from, to, h uint64) packed.Slot {
	if from >= to || to > b.At.Overflow || !b.direct.checked(from) {
		return 0
	}
	head := packed.HeadOf(b.Data[from:to])
	if head == nil {
		return 0
	}
	return head.Slot(head.Index(h))
}

// quickRecord returns the stored value at an offset in a bucket that ends at to, if the
// record there has key, or else nil.
func (b buckets) quickRecord(at, to uint64, key []byte) []byte {
	if at >= to || !b.direct.checked(at) {
		return nil
	}
	stored, value, size := packed.Record(b.Data[at:to])
	if uint(size-1) >= blocks.Size && (size == 0 || !b.allChecked(at, at+uint64(size))) {
		return nil
	}
	if !b.Compressed() {
		if string(stored) == string(key) {
			return value
		}
	} else if same, _ := b.decoder().holdsKey(stored, key); same {
		return value
	}
	return nil
}

func (b buckets) allChecked(from, to uint64) bool {
	for from < to && b.direct.checked(from) {
		from += blocks.Size
	}
	return from >= to
}

// quickHit returns the stored value of a key, or nil.
func (b buckets) quickHit(key []byte, h uint64) []byte {
	from, to := b.prefetchBucket(h)
	if slot := b.quickSlot(from, to, h); slot != 0 {
		return b.quickRecord(from+slot.Offset(), to, key)
	}
	return nil
}
