package index

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// route is the way from a key to its slot. It is followed before the bytes on it
// are checked, and believed only after.
type route struct {
	hash      uint64 // under the partition's draw
	partition uint64
	bucket    uint64
}

// noSlot is where a route ends if its bucket is empty or out of bounds.
const noSlot = ^uint64(0)

func (v *staticView) route(key []byte) route {
	h := v.hasher.sum(key)
	i, _ := bits.Mul64(h, v.Partitions)
	p := v.partition(i)
	if p.draw() != 0 {
		h = v.redraw(p.draw()).sum(key)
	}
	return route{h, i, p.firstBucket() + perfect.Bucket(h, v.Partitions, p.buckets())}
}

func (v *staticView) slot(r route) uint64 {
	if r.bucket >= v.Buckets {
		return noSlot
	}
	p := v.partition(r.partition)
	if !v.fks {
		return p.firstSlot() + perfect.Slot(r.hash, v.data[v.buckets+r.bucket], p.slots())
	}
	b := v.data[v.buckets+r.bucket*fksBucketSize:][:fksBucketSize]
	keys := uint32(b[1])
	if keys == 0 {
		return noSlot
	}
	return p.firstSlot() + uint64(binary.LittleEndian.Uint32(b[2:])) + perfect.Slot(r.hash, b[0], keys*keys)
}

// find returns the value of key, in the view.
func (v *staticView) find(key []byte) (value []byte, found bool, err error) {
	r := v.route(key)
	return v.findAt(key, r, v.slot(r))
}

func (v *staticView) findAt(key []byte, r route, slot uint64) (value []byte, found bool, err error) {
	if !v.checkedPartitions.has(r.partition) {
		if err := v.checkPartition(r.partition); err != nil {
			return nil, false, err
		}
	}
	if slot >= v.Slots || v.data[v.fingerprints+slot] != fingerprint(r.hash) {
		return nil, false, nil
	}
	stored, value, err := v.record(slot)
	if err != nil || string(stored) != string(key) {
		return nil, false, err
	}
	return value, true, nil
}

// cellAt returns the offset and the bytes of a slot's cell.
func (v *staticView) cellAt(slot uint64) (uint64, []byte) {
	at := v.cells + slot*uint64(v.cell.Width)
	return at, v.data[at:][:v.cell.Width]
}

// record returns the checked record of an occupied slot.
func (v *staticView) record(slot uint64) (key, value []byte, err error) {
	at, c := v.cellAt(slot)
	if end := at + uint64(len(c)); !v.checkedBlocks.has(at/blockSize) || !v.checkedBlocks.has((end-1)/blockSize) {
		if err := v.check(at, end); err != nil {
			return nil, nil, err
		}
	}
	if v.cell.IsPointer(c) {
		key, value, _, err = v.overflowRecord(cell.Pointer(c))
		return key, value, err
	}
	key, value, ok := v.cell.Record(c)
	if !ok {
		err = corrupt(v.path, "cells", at, uint64(len(c)), "a record is longer than its cell")
	}
	return key, value, err
}

// overflowRecord returns the checked record at an offset in the overflow area,
// and the offset of the next.
func (v *staticView) overflowRecord(offset uint64) (key, value []byte, next uint64, err error) {
	if offset >= v.OverflowBytes {
		return nil, nil, 0, corrupt(v.path, "cells", v.cells, v.overflow-v.cells, "a pointer leads past the overflow area")
	}
	at := v.overflow + offset
	key, value, size := v.cell.Overflow(v.data[at:v.bodyEnd])
	if err := v.check(at, at+uint64(max(size, 1))); err != nil {
		return nil, nil, 0, err
	}
	if size == 0 {
		return nil, nil, 0, corrupt(v.path, "overflow", at, 1, "a record has impossible lengths")
	}
	return key, value, offset + uint64(size), nil
}

// groupSize is how many lookups of GetMany are under way together: about as many
// cache misses as a core can have outstanding.
const groupSize = 32

// findGroup looks up at most groupSize keys, the first of which is number base.
// Each pass asks for the cache lines that the next will need.
func (v *staticView) findGroup(keys [][]byte, base int, fn func(int, []byte) error) error {
	var routes [groupSize]route
	var slots [groupSize]uint64
	var lines [3 * groupSize]uint64

	for i, key := range keys {
		routes[i] = v.route(key)
		lines[i] = v.buckets + routes[i].bucket*v.bucketSize
	}
	cpu.Prefetch(v.data, lines[:len(keys)])

	width := uint64(v.cell.Width)
	for i := range keys {
		slots[i] = v.slot(routes[i])
		at := v.cells + slots[i]*width
		lines[3*i], lines[3*i+1], lines[3*i+2] = v.fingerprints+slots[i], at, at+width-1
	}
	cpu.Prefetch(v.data, lines[:3*len(keys)])

	if v.OverflowBytes > v.Keys*8 { // else few records are there
		next := lines[:0]
		for i, slot := range slots[:len(keys)] {
			if slot >= v.Slots || v.data[v.fingerprints+slot] != fingerprint(routes[i].hash) {
				continue
			}
			if _, c := v.cellAt(slot); v.cell.IsPointer(c) {
				at := v.overflow + cell.Pointer(c)
				next = append(next, at, at+64, at+128)
			}
		}
		cpu.Prefetch(v.data, next)
	}

	for i, key := range keys {
		value, found, err := v.findAt(key, routes[i], slots[i])
		if err == nil && v.changed() {
			err = v.errChanged()
		}
		if found && err == nil {
			err = fn(base+i, value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// scan returns a function that steps through the records in slot order. It
// leaves the slot of the latest in *slot.
func (v *staticView) scan(slot *uint64) func(*Entry) (bool, error) {
	var next uint64
	return func(e *Entry) (more bool, err error) {
		for ; next < v.Slots && !more && err == nil; next++ {
			at := v.fingerprints + next
			if err = v.check(at, at+1); err == nil && v.data[at] != 0 {
				*slot, more = next, true
				e.Key, e.Value, err = v.record(next)
			}
		}
		if err == nil && v.changed() {
			err = v.errChanged()
		}
		return more, err
	}
}
