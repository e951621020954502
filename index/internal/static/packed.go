package static

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/packed"
)

// buckets reads a packed file, in which each bucket has a head and then its records.
type buckets struct{ *body }

func (b *body) buckets() buckets { return buckets{b} }

// route takes the key's hash under the file's own seed. It returns the hash
// under the partition's draw, and the bucket.
func (b buckets) route(key []byte, h uint64) (hash, bucket uint64, err error) {
	i := b.PartitionOf(h)
	draw, err := b.bytes(b.PackedPartitionAt(i), 1)
	if err == nil && draw[0] != 0 {
		h = b.redraw(draw[0]).Sum(key)
	}
	return h, b.BucketIn(i, h), err
}

// extent returns where a bucket starts and ends in the file, checked.
func (b buckets) extent(bucket uint64) (from, to uint64, err error) {
	at := b.ExtentAt(bucket)
	data, err := b.bytes(at, 2*b.BucketSize)
	if err = cmp.Or(err, b.check(at, at+2*b.BucketSize)); err != nil {
		return 0, 0, err
	}
	var padded [16]byte
	copy(padded[:], data)
	if from, to = b.DecodeExtent(&padded); from > to || to > b.At.Overflow {
		return 0, 0, errs.Corrupt(b.Path, "extents", at, 2*b.BucketSize, "a bucket lies outside the records")
	}
	return from, to, nil
}

// bucket returns the checked extent and head of a bucket. An empty one has no head.
func (b buckets) bucket(i uint64) (from, to uint64, head packed.Head, err error) {
	if from, to, err = b.extent(i); from == to {
		return from, to, nil, err
	}
	if head, err = b.item(from, to, packed.HeadSize); head == nil && err == nil {
		err = errs.Corrupt(b.Path, "records", from, to-from, "a bucket has an impossible head")
	}
	return from, to, head, err
}

// record returns the checked record at an offset, in a bucket that ends at
// to, and where the record ends.
func (b buckets) record(at, to uint64) (key, value []byte, end uint64, err error) {
	data, err := b.item(at, to, packed.RecordSize)
	if data == nil {
		return nil, nil, 0, cmp.Or(err, errs.Corrupt(b.Path, "records", min(at, to-1), to-min(at, to-1), "a record does not fit in its bucket"))
	}
	key, value, _ = packed.Record(data)
	return key, value, at + uint64(len(data)), nil
}

// locate returns the offset of the one record that may have a key, or 0, and where its
// bucket ends. Even a hit needs its extent and head checked: a damaged one could lead into
// a value that looks like a record.
func (b buckets) locate(key []byte, h uint64) (at, end uint64, err error) {
	h, bucket, err := b.route(key, h)
	if err != nil {
		return 0, 0, err
	}
	from, to, head, err := b.bucket(bucket)
	if head != nil {
		if slot := head.Slot(head.Index(h)); slot != 0 {
			at = from + slot.Offset()
		}
	}
	return at, to, err
}

func (b buckets) find(key []byte, h uint64) (value []byte, found bool, err error) {
	at, end, err := b.locate(key, h)
	if at != 0 {
		var stored []byte
		if stored, value, _, err = b.record(at, end); err == nil {
			found, err = b.decoder().holdsKey(stored, key)
		}
	}
	if found {
		return value, true, nil
	} else if err != nil {
		return nil, false, err
	}
	partition := b.PartitionOf(h)
	return nil, false, b.check(b.PackedPartitionAt(partition), b.PackedPartitionAt(partition+1))
}

// scan steps through the buckets from next to last, and requires that the records of each fill it.
// Like cells.scan, it must not be inlined.
//
//go:noinline
func (b buckets) scan(next, last uint64, p *place) scan {
	var at, end uint64
	var left int
	var buf []byte
	var w window
	return func(e *mapped.Entry) (more bool, err error) {
		for ; left == 0; next++ {
			if at != end {
				return false, errs.Corrupt(b.Path, "records", at, end-at, "bytes follow the records of a bucket")
			} else if next == last {
				return false, nil
			}
			from, to, head, err := b.bucket(next)
			if err != nil {
				return false, err
			}
			if p.bucket, at, end = next, from+uint64(len(head)), to; head != nil {
				left, p.head, p.start = head.Keys(), head, from
			}
		}
		p.at = at
		left--
		var size int
		if at < end {
			if !w.has(at, 1) {
				if w, err = b.windowAt(at, 1); err != nil {
					return false, err
				}
			}
			e.Key, e.Value, size = packed.Record(w.data[at-w.from : min(end-w.from, uint64(len(w.data)))])
		}
		if at += uint64(size); size == 0 { // it reaches past the window, or is damaged
			e.Key, e.Value, at, err = b.record(at, end)
		}
		if err == nil && b.Compressed() {
			err = b.decoder().entry(e, &buf)
		}
		return err == nil, err
	}
}
