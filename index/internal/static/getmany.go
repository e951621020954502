package static

import (
	"slices"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/quick"
)

// many is one call of GetMany. Package quick says how it goes.
type many struct {
	*view
	keys [][]byte
	buf  *buffer

	// By the number of the key, modulo ringSize.
	hashes   [quick.RingSize]uint64
	from, to [quick.RingSize]uint64 // from is the slot of a cell; both, a bucket and then its record
}

func (v *view) getMany(keys [][]byte, fn func(int, []byte) error) (err error) {
	if c, ok := v.source.(*cache); ok {
		return v.getManyInRounds(keys, int(min(max(c.budget/longestRehearsed, 1), 1024)), fn)
	} else if v.source != nil {
		return v.getManyInRounds(keys, 1024, fn)
	}
	m := many{view: v, keys: keys, buf: v.borrow()}
	defer m.buf.release()
	for base := 0; base < len(keys)+2*quick.GroupSize && err == nil; base += quick.GroupSize {
		filtered := !v.streak.hits.Load()
		m.fetchRoutes(base, filtered)
		if v.Packed {
			m.fetchHeads(base-quick.GroupSize, filtered)
			err = m.answerPacked(base-2*quick.GroupSize, fn)
		} else {
			m.fetchCells(base-quick.GroupSize, filtered)
			err = m.answerCells(base-2*quick.GroupSize, fn)
		}
	}
	return err
}

func (m *many) fetchRoutes(base int, filtered bool) {
	v := m.view
	var buckets, words [quick.GroupSize]uint64
	from, to := quick.Group(min(base, len(m.keys)), len(m.keys))
	hashes := m.hashes[from%quick.RingSize:][:to-from]
	v.hasher.SumAll(hashes, m.keys[from:to])
	for i, h := range hashes {
		var bucket uint64
		if v.Packed {
			bucket = v.likelyBucket(h)
		} else {
			_, bucket = v.quickBucket(h)
		}
		buckets[i], words[i] = v.buckets+bucket*v.bucketSize, v.filterAt(h)
	}
	if cpu.Prefetch(v.Data, buckets[:len(hashes)]); filtered {
		cpu.Prefetch(v.Data, words[:len(hashes)])
	}
}

// turnsAway reports whether the filter ends the lookup of a hash.
func (v *view) turnsAway(h uint64) bool {
	if !v.direct.passes(v.filterAt(h), h) {
		return true
	}
	v.streak.passed(h)
	return false
}

func (m *many) fetchCells(base int, filtered bool) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	n, width := 0, uint64(v.cell.Width)
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		h, slot := m.hashes[i%quick.RingSize], noSlot
		if filtered && v.turnsAway(h) {
			m.from[i%quick.RingSize] = slot
			continue
		}
		if p, bucket := v.quickBucket(h); v.direct.inCells && bucket < v.Buckets {
			slot = v.direct.slot(h, p, bucket)
		} else {
			r, _ := v.route(m.keys[i], h) // a mapping has no read errors
			slot = r.slot
		}
		m.from[i%quick.RingSize], lines[n], lines[n+1] = slot, v.records+slot*width, v.records+slot*width+width-1
		n += 2
	}
	cpu.Prefetch(v.Data, lines[:n])
}

func (m *many) fetchOverflow(base int) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		if slot := m.from[i%quick.RingSize]; slot < v.Slots && v.Data[v.cellAt(slot)] == cell.PointerTag {
			at := v.overflow + cell.Pointer(v.Data[v.cellAt(slot):][:v.cell.Width])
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
			if value := v.quickValue(nil, m.keys[i], m.from[i%quick.RingSize]); value != nil {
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
	value, found, err := m.find(m.keys[i], m.hashes[i%quick.RingSize])
	switch {
	case err != nil:
		return err
	case m.changed():
		return m.errChanged()
	case !found:
		m.streak.missed()
		return nil
	}
	return m.deliver(i, value, fn)
}

func (m *many) deliver(i uint, stored []byte, fn func(int, []byte) error) error {
	value, err := m.lend(m.buf, stored)
	if err != nil {
		return err
	}
	return fn(int(i), value)
}

func (m *many) fetchHeads(base int, filtered bool) {
	v := m.view
	var starts, ends [quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		var from, to uint64
		if h := m.hashes[i%quick.RingSize]; !filtered || !v.turnsAway(h) {
			from, to = v.quickExtent(v.likelyBucket(h))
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
	slot := m.quickSlot(from, to, m.hashes[i%quick.RingSize])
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
		switch value := v.quickRecord(m.from[i%quick.RingSize], m.to[i%quick.RingSize], m.keys[i]); {
		case value == nil:
			err = m.answer(i, fn)
		case v.compressed() || v.changed():
			err = m.deliver(i, value, fn)
		default: // the same, without the calls
			err = fn(int(i), slices.Clip(value))
		}
	}
	return err
}
