package static

import (
	"cmp"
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
	partition, bucket uint64
	slot              uint64 // or noSlot
}

// route takes the key's hash under the file's own seed.
func (v *view) route(key []byte, h uint64) (route, error) {
	i, _ := bits.Mul64(h, v.Partitions)
	entry, err := v.bytes(v.directory+i*partitionSize, partitionSize)
	if err != nil {
		return route{}, err
	}
	p := (*partition)(entry)
	if p.draw() != 0 {
		h = v.redraw(p.draw()).Sum(key)
	}
	r := route{i, p.firstBucket() + perfect.Bucket(h, v.Partitions, p.buckets()), noSlot}
	if r.bucket >= v.Buckets {
		return r, nil
	}
	switch b, err := v.bytes(v.buckets+r.bucket*v.bucketSize, v.bucketSize); {
	case err != nil:
		return r, err
	case !v.fks:
		r.slot = p.firstSlot() + perfect.Slot(h, b[0], p.slots())
	case b[1] != 0:
		r.slot = p.firstSlot() + uint64(binary.LittleEndian.Uint32(b[2:])) + perfect.Slot(h, b[0], uint32(b[1])*uint32(b[1]))
	}
	return r, nil
}

// findInCells is find past the filter.
func (v *view) findInCells(key []byte, h uint64) (value []byte, found bool, err error) {
	r, err := v.route(key, h)
	if err != nil {
		return nil, false, err
	}
	if r.slot < v.Slots {
		var e mapped.Entry
		if occupied, _, err := v.record(r.slot, &e); err != nil || occupied && string(e.Key) == string(key) {
			return e.Value, err == nil, err
		}
	}
	entry, bucket := v.directory+r.partition*partitionSize, v.buckets+r.bucket*v.bucketSize
	if err = v.check(entry, entry+partitionSize); err == nil && r.bucket < v.Buckets {
		err = v.check(bucket, bucket+v.bucketSize)
	}
	return nil, false, err
}

// cellAt returns the offset of a slot's cell.
func (v *view) cellAt(slot uint64) uint64 { return v.records + slot*uint64(v.cell.Width) }

// record sets e to the checked record of a slot, if it has one, and reports whether
// that lies outside its cell.
func (v *view) record(slot uint64, e *mapped.Entry) (occupied, outside bool, err error) {
	at, width := v.cellAt(slot), uint64(v.cell.Width)
	c, err := v.bytes(at, width)
	switch err = cmp.Or(err, v.check(at, at+width)); {
	case err != nil:
		return false, false, err
	case v.cell.IsPointer(c):
		return true, true, v.overflowRecord(cell.Pointer(c), e)
	case v.vacant(slot, c):
		return false, false, nil
	}
	if e.Key, e.Value, occupied = v.cell.Record(c); !occupied {
		err = errs.Corrupt(v.Path, "cells", at, width, "a record is longer than its cell")
	}
	return true, false, err
}

// overflowRecord sets e to the checked record at an offset in the overflow area.
func (v *view) overflowRecord(offset uint64, e *mapped.Entry) error {
	if offset >= v.OverflowBytes {
		return errs.Corrupt(v.Path, "cells", v.records, v.overflow-v.records, "a pointer leads past the overflow area")
	}
	b, err := v.item(v.overflow+offset, v.bodyEnd, v.cell.OverflowSize)
	if b == nil {
		return cmp.Or(err, errs.Corrupt(v.Path, "overflow", v.overflow+offset, 1, "a record has impossible lengths"))
	}
	e.Key, e.Value, _ = v.cell.Overflow(b)
	return nil
}

func (v *view) scanCells(p *place) func(*mapped.Entry) (bool, error) {
	var next uint64
	return func(e *mapped.Entry) (more bool, err error) {
		for ; next < v.Slots && !more && err == nil; next++ {
			p.slot, p.at = next, v.cellAt(next)
			more, p.outside, err = v.record(next, e)
		}
		return more, err
	}
}
