package static

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// route is the way from a key to its cell. A hit needs none of the bytes on it
// checked, since the key is compared. A miss is believed only once they are.
type route struct {
	hash      uint64 // under the partition's draw
	partition uint64
	bucket    uint64
}

// route takes the key's hash under the file's own seed.
func (v *view) route(key []byte, h uint64) route {
	i, _ := bits.Mul64(h, v.Partitions)
	p := v.partition(i)
	if p.draw() != 0 {
		h = v.redraw(p.draw()).Sum(key)
	}
	return route{h, i, p.firstBucket() + perfect.Bucket(h, v.Partitions, p.buckets())}
}

func (v *view) slot(r route) uint64 {
	if r.bucket >= v.Buckets {
		return noSlot
	}
	p := v.partition(r.partition)
	if !v.fks {
		return p.firstSlot() + perfect.Slot(r.hash, v.Data[v.buckets+r.bucket], p.slots())
	}
	b := v.Data[v.buckets+r.bucket*fksBucketSize:][:fksBucketSize]
	keys := uint32(b[1])
	if keys == 0 {
		return noSlot
	}
	return p.firstSlot() + uint64(binary.LittleEndian.Uint32(b[2:])) + perfect.Slot(r.hash, b[0], keys*keys)
}

// findInCells is find past the filter.
func (v *view) findInCells(key []byte, h uint64) (value []byte, found bool, err error) {
	r := v.route(key, h)
	if slot := v.slot(r); slot < v.Slots {
		stored, value, occupied, err := v.record(slot)
		if err != nil || occupied && string(stored) == string(key) {
			return value, err == nil, err
		}
	}
	entry, bucket := v.directory+r.partition*partitionSize, v.buckets+r.bucket*v.bucketSize
	if err = v.check(entry, entry+partitionSize); err == nil && r.bucket < v.Buckets {
		err = v.check(bucket, bucket+v.bucketSize)
	}
	return nil, false, err
}

// cellAt returns the offset and the bytes of a slot's cell.
func (v *view) cellAt(slot uint64) (uint64, []byte) {
	at := v.records + slot*uint64(v.cell.Width)
	return at, v.Data[at:][:v.cell.Width]
}

// record returns the checked record of a slot, if it has one.
func (v *view) record(slot uint64) (key, value []byte, occupied bool, err error) {
	at, c := v.cellAt(slot)
	if !v.checkedBlocks.has(at / blockSize) {
		if err := v.check(at, at+uint64(len(c))); err != nil {
			return nil, nil, false, err
		}
	}
	if v.cell.IsPointer(c) {
		key, value, _, err = v.overflowRecord(cell.Pointer(c))
		return key, value, true, err
	}
	if v.vacant(slot, c) {
		return nil, nil, false, nil
	}
	key, value, ok := v.cell.Record(c)
	if !ok {
		return nil, nil, true, errs.Corrupt(v.Path, "cells", at, uint64(len(c)), "a record is longer than its cell")
	}
	return key, value, true, nil
}

// overflowRecord returns the checked record at an offset in the overflow area,
// and the offset of the next.
func (v *view) overflowRecord(offset uint64) (key, value []byte, next uint64, err error) {
	if offset >= v.OverflowBytes {
		return nil, nil, 0, errs.Corrupt(v.Path, "cells", v.records, v.overflow-v.records, "a pointer leads past the overflow area")
	}
	at := v.overflow + offset
	key, value, size := v.cell.Overflow(v.Data[at:v.bodyEnd])
	if err := v.check(at, at+uint64(max(size, 1))); err != nil {
		return nil, nil, 0, err
	}
	if size == 0 {
		return nil, nil, 0, errs.Corrupt(v.Path, "overflow", at, 1, "a record has impossible lengths")
	}
	return key, value, offset + uint64(size), nil
}

func (v *view) scanCells(p *place) func(*mapped.Entry) (bool, error) {
	var next uint64
	return func(e *mapped.Entry) (more bool, err error) {
		for ; next < v.Slots && !more && err == nil; next++ {
			p.slot, p.at = next, v.records+next*uint64(v.cell.Width)
			e.Key, e.Value, more, err = v.record(next)
		}
		return more, err
	}
}
