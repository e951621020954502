package static

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/packed"
)

// The quick path of a packed file, in the steps that GetMany takes too. Each gives up on a
// block that is not yet checked, or on bytes that make no sense.

// likelyBucket ignores the partition's draw. If that matters, the key will not match.
func (v *view) likelyBucket(h uint64) uint64 {
	i, _ := bits.Mul64(h, v.Partitions)
	return v.bucketIn(i, h)
}

// quickExtent returns where a bucket starts and ends, or zeros.
func (v *view) quickExtent(bucket uint64) (from, to uint64) {
	if at := v.extentAt(bucket); v.direct.checked(at) {
		return v.decodeExtent((*[16]byte)(v.Data[at:]))
	}
	return 0, 0
}

// prefetchBucket asks for a hash's bucket all at once, so that a lookup waits for
// memory once, and not for the head, the record and each further line in turn.
func (v *view) prefetchBucket(h uint64) (from, to uint64) {
	// The directory is small enough to stay in the cache, and tells about where the
	// bucket is. So the walk of the page tables need not wait for the extent.
	i, within := bits.Mul64(h, v.Partitions)
	entries := v.Data[v.packedPartitionAt(i):][:2*packedPartitionSize]
	start, end := binary.LittleEndian.Uint64(entries)>>8, binary.LittleEndian.Uint64(entries[8:])>>8
	near, _ := bits.Mul64(within, end-start)
	cpu.PrefetchRange(v.Data, v.records+start+near, 0)

	from, to = v.quickExtent(v.bucketIn(i, h))
	cpu.PrefetchRange(v.Data, from, min(to-from, packed.Reach))
	return from, to
}

// quickSlot returns the slot of a hash in the bucket at an extent, or 0.
func (v *view) quickSlot(from, to, h uint64) packed.Slot {
	if from >= to || to > v.overflow || !v.direct.checked(from) {
		return 0
	}
	head := packed.HeadOf(v.Data[from:to])
	if head == nil {
		return 0
	}
	return head.Slot(head.Index(h))
}

// quickRecord returns the stored value at an offset in a bucket that ends at to, if the
// record there has key, or else nil.
func (v *view) quickRecord(at, to uint64, key []byte) []byte {
	if at >= to || !v.direct.checked(at) {
		return nil
	}
	stored, value, size := packed.Record(v.Data[at:to])
	if uint(size-1) >= blockSize && (size == 0 || !v.allChecked(at, at+uint64(size))) {
		return nil
	}
	if !v.compressed() {
		if string(stored) == string(key) {
			return value
		}
	} else if same, _ := v.holdsKey(stored, key); same {
		return value
	}
	return nil
}

func (v *view) allChecked(from, to uint64) bool {
	for from < to && v.direct.checked(from) {
		from += blockSize
	}
	return from >= to
}

// quickPacked returns the stored value of a key, or nil.
func (v *view) quickPacked(key []byte, h uint64) []byte {
	from, to := v.prefetchBucket(h)
	if slot := v.quickSlot(from, to, h); slot != 0 {
		return v.quickRecord(from+slot.Offset(), to, key)
	}
	return nil
}
