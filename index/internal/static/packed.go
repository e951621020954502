package static

import (
	"cmp"
	"encoding/binary"
	"math/bits"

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
func (v *view) packedRoute(key []byte, h uint64) (hash, bucket uint64, err error) {
	i, _ := bits.Mul64(h, v.Partitions)
	draw, err := v.bytes(v.packedPartitionAt(i), 1)
	if err == nil && draw[0] != 0 {
		h = v.redraw(draw[0]).Sum(key)
	}
	return h, v.bucketIn(i, h), err
}

func (v *view) bucketIn(partition, h uint64) uint64 {
	return partition*uint64(v.partitionBuckets) + perfect.Bucket(h, v.Partitions, v.partitionBuckets)
}

// extentAt returns the offset of a bucket's extent.
func (v *view) extentAt(bucket uint64) uint64 { return v.buckets + bucket*v.bucketSize }

// extent returns where a bucket starts and ends in the file, checked.
func (v *view) extent(bucket uint64) (from, to uint64, err error) {
	at := v.extentAt(bucket)
	b, err := v.bytes(at, 2*v.bucketSize)
	if err = cmp.Or(err, v.check(at, at+2*v.bucketSize)); err != nil {
		return 0, 0, err
	}
	var padded [16]byte
	copy(padded[:], b)
	if from, to = v.decodeExtent(&padded); from > to || to > v.overflow {
		return 0, 0, errs.Corrupt(v.Path, "extents", at, 2*v.bucketSize, "a bucket lies outside the records")
	}
	return from, to, nil
}

func (l *layout) decodeExtent(b *[16]byte) (from, to uint64) {
	return l.records + binary.LittleEndian.Uint64(b[:])&l.extentMask,
		l.records + binary.LittleEndian.Uint64(b[l.bucketSize%8:])&l.extentMask
}

// bucket returns the checked extent and head of a bucket. An empty one has no head.
func (v *view) bucket(i uint64) (from, to uint64, head packed.Head, err error) {
	if from, to, err = v.extent(i); from == to {
		return from, to, nil, err
	}
	if head, err = v.item(from, to, packed.HeadSize); head == nil && err == nil {
		err = errs.Corrupt(v.Path, "records", from, to-from, "a bucket has an impossible head")
	}
	return from, to, head, err
}

// packedRecord returns the checked record at an offset, in a bucket that ends at
// to, and where the record ends.
func (v *view) packedRecord(at, to uint64) (key, value []byte, end uint64, err error) {
	b, err := v.item(at, to, packed.RecordSize)
	if b == nil {
		return nil, nil, 0, cmp.Or(err, errs.Corrupt(v.Path, "records", min(at, to-1), to-min(at, to-1), "a record does not fit in its bucket"))
	}
	key, value, _ = packed.Record(b)
	return key, value, at + uint64(len(b)), nil
}

// packedPlace returns the bucket of a key, where that ends, and the offset of the one
// record that may have the key, or 0. Even a hit needs its extent and head checked: a
// damaged one could lead into a value that looks like a record.
func (v *view) packedPlace(key []byte, h uint64) (p place, end uint64, err error) {
	if h, p.bucket, err = v.packedRoute(key, h); err != nil {
		return p, 0, err
	}
	from, to, head, err := v.bucket(p.bucket)
	if head != nil {
		if slot := head.Slot(head.Index(h)); slot != 0 {
			p.at = from + slot.Offset()
		}
	}
	return p, to, err
}

// findPacked is find past the filter.
func (v *view) findPacked(key []byte, h uint64) (value []byte, found bool, err error) {
	p, end, err := v.packedPlace(key, h)
	if p.at != 0 {
		var stored []byte
		if stored, value, _, err = v.packedRecord(p.at, end); err == nil {
			found, err = v.holdsKey(stored, key)
		}
	}
	if found {
		return value, true, nil
	} else if err != nil {
		return nil, false, err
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
