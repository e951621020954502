package static

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// cells reads a file in which each slot is a cell of one width.
type cells struct{ *body }

func (b *body) cells() cells { return cells{b} }

// route is the way from a key to its cell. A hit needs none of the bytes on it
// checked, since the key is compared. A miss is believed only once they are.
type route struct {
	partition, bucket uint64
	slot              uint64 // or staticfile.NoSlot
}

// route takes the key's hash under the file's own seed.
func (c cells) route(key []byte, h uint64) (route, error) {
	i := c.PartitionOf(h)
	entry, err := c.bytes(c.At.Directory+i*staticfile.PartitionSize, staticfile.PartitionSize)
	if err != nil {
		return route{}, err
	}
	p := (*staticfile.Partition)(entry)
	if p.Draw() != 0 {
		h = c.redraw(p.Draw()).Sum(key)
	}
	r := route{i, p.Bucket(h, c.Partitions), staticfile.NoSlot}
	if r.bucket >= c.Buckets {
		return r, nil
	}
	switch b, err := c.bytes(c.At.Buckets+r.bucket*c.BucketSize, c.BucketSize); {
	case err != nil:
		return r, err
	case c.Scheme == staticfile.FKS:
		r.slot = p.FKSSlot(h, b)
	default:
		r.slot = p.CompactSlot(h, b[0])
	}
	return r, nil
}

func (c cells) find(key []byte, h uint64) (value []byte, found bool, err error) {
	r, err := c.route(key, h)
	if err != nil {
		return nil, false, err
	}
	if r.slot < c.Slots {
		at, width := c.CellAt(r.slot), uint64(c.Cell.Width)
		data, err := c.bytes(at, width)
		if err = cmp.Or(err, c.check(at, at+width)); err != nil {
			return nil, false, err
		}
		var e mapped.Entry
		if occupied, _, err := c.record(r.slot, data, &e); err != nil || occupied && string(e.Key) == string(key) {
			return e.Value, err == nil, err
		}
	}
	entry, bucket := c.At.Directory+r.partition*staticfile.PartitionSize, c.At.Buckets+r.bucket*c.BucketSize
	if err = c.check(entry, entry+staticfile.PartitionSize); err == nil && r.bucket < c.Buckets {
		err = c.check(bucket, bucket+c.BucketSize)
	}
	return nil, false, err
}

// record sets e to the checked record of a slot whose cell is data, if it has one, and
// reports whether that lies outside the cell.
func (c cells) record(slot uint64, data []byte, e *mapped.Entry) (occupied, outside bool, err error) {
	switch {
	case c.Cell.IsPointer(data):
		return true, true, c.overflowRecord(cell.Pointer(data), e)
	case c.Vacant(slot, data):
		return false, false, nil
	}
	if e.Key, e.Value, occupied = c.Cell.Record(data); !occupied {
		err = errs.Corrupt(c.Path, "cells", c.CellAt(slot), uint64(len(data)), "a record is longer than its cell")
	}
	return true, false, err
}

// overflowRecord sets e to the checked record at an offset in the overflow area.
func (c cells) overflowRecord(offset uint64, e *mapped.Entry) error {
	if offset >= c.OverflowBytes {
		return errs.Corrupt(c.Path, "cells", c.At.Records, c.At.Overflow-c.At.Records, "a pointer leads past the overflow area")
	}
	b, err := c.item(c.At.Overflow+offset, c.Body.To, c.Cell.OverflowSize)
	if b == nil {
		return cmp.Or(err, errs.Corrupt(c.Path, "overflow", c.At.Overflow+offset, 1, "a record has impossible lengths"))
	}
	e.Key, e.Value, _ = c.Cell.Overflow(b)
	return nil
}

// scan steps through the slots from next to end.
// If it were inlined, the compiler would inline nothing in the function that it returns.
//
//go:noinline
func (c cells) scan(next, end uint64, p *place) scan {
	var w window
	width := uint64(c.Cell.Width)
	return func(e *mapped.Entry) (more bool, err error) {
		for ; next < end && !more && err == nil; next++ {
			if p.slot, p.at = next, c.CellAt(next); !w.has(p.at, width) {
				if w, err = c.windowAt(p.at, width); err != nil {
					return false, err
				}
			}
			more, p.outside, err = c.record(next, w.data[p.at-w.from:][:width], e)
		}
		return more, err
	}
}
