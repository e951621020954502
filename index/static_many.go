package index

import (
	"unsafe"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/internal/mix"
)

// groupSize is how many lookups of GetMany are under way together: about as many
// cache misses as a core can have outstanding.
const groupSize = 32

// staticGroup takes some keys through the steps of a lookup together. Each step
// asks for the cache lines that the next will need.
type staticGroup struct {
	keys   [][]byte
	base   int // the number of keys[0]
	hashes [groupSize]uint64
	slots  [groupSize]uint64 // noSlot if the filter says no
}

// getMany keeps three groups under way, each a step behind the last, so that one
// group's work hides the others' waiting.
func (v *staticView) getMany(keys [][]byte, fn func(int, []byte) error) error {
	var groups [3]staticGroup
	first, second, third := &groups[0], &groups[1], &groups[2]
	for base := 0; base < len(keys)+2*groupSize; base += groupSize {
		first.keys, first.base = keys[min(base, len(keys)):min(base+groupSize, len(keys))], base
		v.fetchBuckets(first)
		v.fetchCells(second)
		if err := v.answer(third, fn); err != nil {
			return err
		}
		first, second, third = third, first, second
	}
	return nil
}

func (v *staticView) fetchBuckets(g *staticGroup) {
	var lines [2 * groupSize]uint64
	for i, key := range g.keys {
		var h uint64
		if v.quick.on && mix.Short(len(key)) { // sum, without the call
			a, b := mix.Words(key)
			h = v.hasher.mixer.Mix(a, b, len(key))
		} else {
			h = v.hasher.sum(key)
		}
		_, bucket := v.quickBucket(h) // for a partition that drew again, just a bad guess
		g.hashes[i], lines[2*i], lines[2*i+1] = h, v.filterAt(h), v.buckets+bucket*v.bucketSize
	}
	cpu.Prefetch(v.data, lines[:2*len(g.keys)])
}

func (v *staticView) fetchCells(g *staticGroup) {
	var lines [2 * groupSize]uint64
	n, width := 0, uint64(v.cell.Width)
	for i, h := range g.hashes[:len(g.keys)] {
		slot := noSlot
		if !v.quick.passes(v.filterAt(h), h) {
			g.slots[i] = slot
			continue
		}
		if p, bucket := v.quickBucket(h); v.quick.on && bucket < v.Buckets {
			slot = v.quick.slot(h, p, bucket)
		} else {
			slot = v.slot(v.route(g.keys[i], h))
		}
		g.slots[i], lines[2*n], lines[2*n+1] = slot, v.cells+slot*width, v.cells+slot*width+width-1
		n++
	}
	cpu.Prefetch(v.data, lines[:2*n])
}

func (v *staticView) fetchOverflow(g *staticGroup) {
	var lines [2 * groupSize]uint64
	n := 0
	for _, slot := range g.slots[:len(g.keys)] {
		if slot >= v.Slots {
			continue
		}
		if v.data[v.cells+slot*uint64(v.cell.Width)] == cell.PointerTag {
			_, c := v.cellAt(slot)
			at := v.overflow + cell.Pointer(c)
			lines[2*n], lines[2*n+1] = at, at+64
			n++
		}
	}
	cpu.Prefetch(v.data, lines[:2*n])
}

func (v *staticView) answer(g *staticGroup, fn func(int, []byte) error) (err error) {
	if v.OverflowBytes > 0 {
		v.fetchOverflow(g)
	}
	for i, key := range g.keys {
		var value []byte
		found := false
		if slot := g.slots[i]; v.quick.on {
			if p, size := v.quickValue(nil, key, slot); size >= 0 {
				value, found = unsafe.Slice((*byte)(p), size), true
			}
		}
		if !found {
			if value, found, err = v.find(key, g.hashes[i]); err != nil {
				return err
			}
			if v.changed() {
				return v.errChanged()
			}
		}
		if found {
			if err := fn(g.base+i, value); err != nil {
				return err
			}
		}
	}
	return nil
}
