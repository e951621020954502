package static

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// many is one call of GetMany. Package quick says how it goes. It is 2.5 to 5 times as fast
// as a loop of lookups, and 1.2 times in a compressed file.
type many struct {
	*view
	keys [][]byte
	buf  *buffer

	// By the number of the key, modulo quick.RingSize.
	hashes   [quick.RingSize]uint64
	from, to [quick.RingSize]uint64 // from is the slot of a cell; both, a bucket and then its record
}

// keysPerCheck is how many keys are looked up between two looks at the context.
const keysPerCheck = 1024

func (v *view) getMany(ctx context.Context, keys [][]byte, fn func(int, []byte) error) (err error) {
	if c, ok := v.source.(*blockcache.Cache); ok {
		return v.getManyInRounds(ctx, keys, int(min(max(c.Budget()/longestPrefetch, 1), keysPerCheck)), fn)
	} else if v.source != nil {
		return v.getManyInRounds(ctx, keys, keysPerCheck, fn)
	}
	m := many{view: v, keys: keys, buf: v.decoder().borrow()}
	defer m.buf.release()
	for base := 0; base < len(keys)+2*quick.GroupSize && err == nil; base += quick.GroupSize {
		if base%keysPerCheck == 0 && base > 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		m.fetchRoutes(base)
		if v.Packed {
			m.fetchHeads(base - quick.GroupSize)
			err = m.answerPacked(base-2*quick.GroupSize, fn)
		} else {
			m.fetchCells(base - quick.GroupSize)
			err = m.answerCells(base-2*quick.GroupSize, fn)
		}
	}
	return err
}

func (m *many) fetchRoutes(base int) {
	v := m.view
	var buckets, words [quick.GroupSize]uint64
	from, to := quick.Group(min(base, len(m.keys)), len(m.keys))
	hashes := m.hashes[from%quick.RingSize:][:to-from]
	v.hasher.SumAll(hashes, m.keys[from:to])
	for i, h := range hashes {
		var bucket uint64
		if v.Packed {
			bucket = v.buckets().likelyBucket(h)
		} else {
			_, bucket = v.cells().quickBucket(h)
		}
		buckets[i], words[i] = v.At.Buckets+bucket*v.BucketSize, v.FilterAt(h)
	}
	if cpu.Prefetch(v.Data, buckets[:len(hashes)]); !v.streak.hits.Load() {
		cpu.Prefetch(v.Data, words[:len(hashes)])
	}
}

func (m *many) fetchCells(base int) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	n, width := 0, uint64(v.Cell.Width)
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		h, slot := m.hashes[i%quick.RingSize], staticfile.NoSlot
		if v.turnsAway(h) {
			m.from[i%quick.RingSize] = slot
			continue
		}
		if v.direct.inCells {
			slot = v.cells().quickSlot(h)
		} else {
			r, _ := v.cells().route(m.keys[i], h) // a mapping has no read errors
			slot = r.slot
		}
		m.from[i%quick.RingSize], lines[n], lines[n+1] = slot, v.At.Records+slot*width, v.At.Records+slot*width+width-1
		n += 2
	}
	cpu.Prefetch(v.Data, lines[:n])
}

// fetchOverflow makes GetMany 1.7 times as fast where many records lie outside their cells.
func (m *many) fetchOverflow(base int) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		if slot := m.from[i%quick.RingSize]; slot < v.Slots && v.Data[v.CellAt(slot)] == cell.PointerTag {
			at := v.At.Overflow + cell.Pointer(v.Data[v.CellAt(slot):][:v.Cell.Width])
			lines[n], lines[n+1] = at, at+64
			n += 2
		}
	}
	cpu.Prefetch(v.Data, lines[:n])
}

func (m *many) answerCells(base int, fn func(int, []byte) error) (err error) {
	v := m.view
	if v.OverflowBytes > 0 {
		m.fetchOverflow(base)
	}
	for i, end := quick.Group(base, len(m.keys)); i < end && err == nil; i++ {
		if v.direct.inCells {
			if value := v.cells().quickValue(nil, m.keys[i], m.from[i%quick.RingSize]); value != nil {
				err = fn(int(i), value)
				continue
			}
		}
		err = m.answer(i, fn)
	}
	return err
}

// answer does the lookup from the start, for a key that was not plainly a hit.
func (m *many) answer(i uint, fn func(int, []byte) error) error {
	value, found, err := m.lookup(m.keys[i], m.hashes[i%quick.RingSize])
	if err == nil && m.changed() {
		err = m.errChanged()
	}
	if err != nil || !found {
		return err
	}
	return m.deliver(i, value, fn)
}

func (m *many) deliver(i uint, stored []byte, fn func(int, []byte) error) error {
	value, err := m.decoder().lend(m.buf, stored)
	if err != nil {
		return err
	}
	return fn(int(i), value)
}

func (m *many) fetchHeads(base int) {
	v := m.view
	var starts, ends [quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		var from, to uint64
		if h := m.hashes[i%quick.RingSize]; !v.turnsAway(h) {
			from, to = v.buckets().quickExtent(v.buckets().likelyBucket(h))
			starts[n%quick.GroupSize], ends[n%quick.GroupSize] = from, from+usualHead
			n++
		}
		m.from[i%quick.RingSize], m.to[i%quick.RingSize] = from, to
	}
	cpu.Prefetch(v.Data, starts[:n])
	cpu.Prefetch(v.Data, ends[:n])
}

// usualHead is how far most heads reach.
const usualHead = 24

// fetchRecord narrows the range of a key from its bucket to its record and what
// follows, or to nothing if the way there is not known to be sound.
func (m *many) fetchRecord(i uint) {
	from, to := m.from[i%quick.RingSize], m.to[i%quick.RingSize]
	slot := m.buckets().quickSlot(from, to, m.hashes[i%quick.RingSize])
	if slot == 0 {
		m.to[i%quick.RingSize] = 0
		return
	}
	m.from[i%quick.RingSize] = from + slot.Offset()
	cpu.PrefetchRange(m.Data, from+slot.Offset(), slot.Reach())
}

func (m *many) answerPacked(base int, fn func(int, []byte) error) (err error) {
	v := m.view
	for i := uint(0); base == 0 && i < min(quick.RecordLead, uint(len(m.keys))); i++ {
		m.fetchRecord(i)
	}
	for i, end := quick.Group(base, len(m.keys)); i < end && err == nil; i++ {
		if i+quick.RecordLead < uint(len(m.keys)) {
			m.fetchRecord(i + quick.RecordLead)
		}
		if value := v.buckets().quickRecord(m.from[i%quick.RingSize], m.to[i%quick.RingSize], m.keys[i]); value != nil {
			err = m.deliver(i, value, fn)
		} else {
			err = m.answer(i, fn)
		}
	}
	return err
}
