package static

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// The directory of a packed file has a word for each partition, and one for the end:
//
//	63                8 7      0
//	 its first extent     draw
const packedPartitionSize = 8

func (v *view) packedPartitionAt(i uint64) uint64 { return v.directory + packedPartitionSize*i }

// packedRoute takes the key's hash under the file's own seed. It returns the hash
// under the partition's draw, and the bucket.
func (v *view) packedRoute(key []byte, h uint64) (hash, bucket uint64) {
	i, _ := bits.Mul64(h, v.Partitions)
	if draw := v.Data[v.packedPartitionAt(i)]; draw != 0 {
		h = v.redraw(draw).Sum(key)
	}
	return h, v.bucketIn(i, h)
}

func (v *view) bucketIn(partition, h uint64) uint64 {
	return partition*uint64(v.partitionBuckets) + perfect.Bucket(h, v.Partitions, v.partitionBuckets)
}

// likelyBucket ignores the partition's draw. If that matters, the key will not match.
func (v *view) likelyBucket(h uint64) uint64 {
	i, _ := bits.Mul64(h, v.Partitions)
	return v.bucketIn(i, h)
}

// extentAt returns the offset of a bucket's extent.
func (v *view) extentAt(bucket uint64) uint64 { return v.buckets + bucket*v.bucketSize }

// extent returns where a bucket starts and ends in the file, unchecked.
func (v *view) extent(bucket uint64) (from, to uint64) {
	b := v.Data[v.extentAt(bucket):][:16]
	return v.records + binary.LittleEndian.Uint64(b)&v.extentMask,
		v.records + binary.LittleEndian.Uint64(b[v.bucketSize%8:])&v.extentMask
}

// prefetchBucket asks for a hash's bucket all at once, so that a lookup waits for
// memory once, and not for the head, the record and each further line in turn.
func (v *view) prefetchBucket(h uint64) {
	// The directory is small enough to stay in the cache, and tells about where the
	// bucket is. So the walk of the page tables need not wait for the extent.
	i, within := bits.Mul64(h, v.Partitions)
	entries := v.Data[v.packedPartitionAt(i):][:2*packedPartitionSize]
	start, end := binary.LittleEndian.Uint64(entries)>>8, binary.LittleEndian.Uint64(entries[8:])>>8
	near, _ := bits.Mul64(within, end-start)
	cpu.PrefetchRange(v.Data, v.records+start+near, 0)

	from, to := v.extent(v.bucketIn(i, h))
	cpu.PrefetchRange(v.Data, from, min(to-from, packed.Reach))
}

// packedSlot returns the slot of a hash in the bucket at an extent, unchecked.
func (v *view) packedSlot(from, to, h uint64) packed.Slot {
	if from >= to || to > v.overflow {
		return 0
	}
	head := packed.HeadOf(v.Data[from:to])
	if head == nil {
		return 0
	}
	return head.Slot(head.Index(h))
}

// bucket returns the checked extent and head of a bucket. An empty one has no head.
func (v *view) bucket(i uint64) (from, to uint64, head packed.Head, err error) {
	if at := v.extentAt(i); !v.checkedBlocks.has(at / blockSize) {
		if err := v.check(at, at+2*v.bucketSize); err != nil {
			return 0, 0, nil, err
		}
	}
	from, to = v.extent(i)
	if from > to || to > v.overflow {
		return 0, 0, nil, errs.Corrupt(v.Path, "extents", v.extentAt(i), 2*v.bucketSize, "a bucket lies outside the records")
	} else if from == to {
		return from, to, nil, nil
	}
	head = packed.HeadOf(v.Data[from:to])
	if !v.checkedBlocks.has(from / blockSize) {
		err = v.check(from, min(from+uint64(max(len(head), 2)), to))
	}
	if head == nil && err == nil {
		err = errs.Corrupt(v.Path, "records", from, to-from, "a bucket has an impossible head")
	}
	return from, to, head, err
}

// packedRecord returns the checked record at an offset, in a bucket that ends at
// to, and where the record ends.
func (v *view) packedRecord(at, to uint64) (key, value []byte, end uint64, err error) {
	at = min(at, to-1) // where no record fits
	key, value, size := packed.Record(v.Data[at:to])
	if uint(size-1) >= blockSize || !v.checkedBlocks.has(at/blockSize) {
		if err := v.check(at, at+uint64(max(size, 1))); err != nil {
			return nil, nil, 0, err
		} else if size == 0 {
			return nil, nil, 0, errs.Corrupt(v.Path, "records", at, to-at, "a record does not fit in its bucket")
		}
	}
	return key, value, at + uint64(size), nil
}

// findPacked is find past the filter. Even a hit needs its extent and head checked:
// a damaged one could lead into a value that looks like a record.
func (v *view) findPacked(key []byte, h uint64) (value []byte, found bool, err error) {
	drawn, bucket := v.packedRoute(key, h)
	from, to, head, err := v.bucket(bucket)
	if err != nil {
		return nil, false, err
	}
	if head != nil {
		if slot := head.Slot(head.Index(drawn)); slot != 0 {
			stored, value, _, err := v.packedRecord(from+slot.Offset(), to)
			if err == nil {
				found, err = v.holdsKey(stored, key)
			}
			if err != nil || found {
				return value, found, err
			}
		}
	}
	partition, _ := bits.Mul64(h, v.Partitions)
	return nil, false, v.check(v.packedPartitionAt(partition), v.packedPartitionAt(partition+1))
}

// scanPacked requires that the records of each bucket fill it.
func (v *view) scanPacked(p *place) func(*mapped.Entry) (bool, error) {
	var next, at, end uint64
	var left int
	var buf []byte
	return func(e *mapped.Entry) (more bool, err error) {
		for ; left == 0; next++ {
			if at != end {
				return false, errs.Corrupt(v.Path, "records", at, end-at, "bytes follow the records of a bucket")
			} else if next == v.Buckets {
				return false, nil
			}
			from, to, head, err := v.bucket(next)
			if err != nil {
				return false, err
			}
			if p.bucket, at, end = next, from+uint64(len(head)), to; head != nil {
				left = head.Keys()
			}
		}
		p.at = at
		left--
		if e.Key, e.Value, at, err = v.packedRecord(at, end); err == nil && v.compressed() {
			err = v.decodeEntry(e, &buf)
		}
		return err == nil, err
	}
}
