package index

import (
	"unsafe"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/internal/mix"
)

const (
	// groupSize is how many lookups of GetMany take a step together: about as many
	// cache misses as a core can have outstanding. Asking for them in one go lets
	// their walks of the page tables overlap too.
	groupSize = 32
	// ringSize has room for the three groups that are under way.
	ringSize = 4 * groupSize
	// Long records are fetched only recordLead keys ahead. A group of them is more lines
	// than a core can have on their way, and it would stand idle meanwhile.
	recordLead = 6
)

// staticMany takes keys through the steps of a lookup. Each step asks for the cache
// lines that the next will need, and is a group ahead of it, so that one group's work
// hides the others' waiting.
type staticMany struct {
	*staticView
	keys [][]byte

	// By the number of the key, modulo ringSize.
	hashes   [ringSize]uint64
	from, to [ringSize]uint64 // from is the slot of a cell; both, a bucket and then its record
}

// group returns the numbers of the keys in the group that starts at base.
func group(base, keys int) (from, to uint) {
	return uint(max(base, 0)), uint(max(min(base+groupSize, keys), 0))
}

func (v *staticView) getMany(keys [][]byte, fn func(int, []byte) error) (err error) {
	m := staticMany{staticView: v, keys: keys}
	for base := 0; base < len(keys)+2*groupSize && err == nil; base += groupSize {
		filtered := !v.trend.hits.Load()
		m.fetchRoutes(base, filtered)
		if v.Packed {
			m.fetchHeads(base-groupSize, filtered)
			err = m.answerPacked(base-2*groupSize, fn)
		} else {
			m.fetchCells(base-groupSize, filtered)
			err = m.answerCells(base-2*groupSize, fn)
		}
	}
	return err
}

func (m *staticMany) fetchRoutes(base int, filtered bool) {
	v := m.staticView
	var buckets, words [groupSize]uint64
	n := 0
	for i, end := group(base, len(m.keys)); i < end; i++ {
		var h, bucket uint64
		if key := m.keys[i]; !v.hasher.special && mix.Short(len(key)) { // sum, without the call
			a, b := mix.Words(key)
			h = v.hasher.mixer.Mix(a, b, len(key))
		} else {
			h = v.hasher.sum(key)
		}
		if v.Packed {
			bucket = v.likelyBucket(h)
		} else {
			_, bucket = v.quickBucket(h)
		}
		m.hashes[i%ringSize], buckets[i%groupSize], words[i%groupSize] = h, v.buckets+bucket*v.bucketSize, v.filterAt(h)
		n++
	}
	if cpu.Prefetch(v.data, buckets[:n]); filtered {
		cpu.Prefetch(v.data, words[:n])
	}
}

// turnsAway reports whether the filter ends the lookup of a hash.
func (v *staticView) turnsAway(h uint64) bool {
	if !v.quick.passes(v.filterAt(h), h) {
		return true
	}
	v.trend.passed(h)
	return false
}

func (m *staticMany) fetchCells(base int, filtered bool) {
	v := m.staticView
	var lines [2 * groupSize]uint64
	n, width := 0, uint64(v.cell.Width)
	for i, end := group(base, len(m.keys)); i < end; i++ {
		h, slot := m.hashes[i%ringSize], noSlot
		if filtered && v.turnsAway(h) {
			m.from[i%ringSize] = slot
			continue
		}
		if p, bucket := v.quickBucket(h); v.quick.inCells && bucket < v.Buckets {
			slot = v.quick.slot(h, p, bucket)
		} else {
			slot = v.slot(v.route(m.keys[i], h))
		}
		m.from[i%ringSize], lines[n], lines[n+1] = slot, v.records+slot*width, v.records+slot*width+width-1
		n += 2
	}
	cpu.Prefetch(v.data, lines[:n])
}

func (m *staticMany) fetchOverflow(base int) {
	v := m.staticView
	var lines [2 * groupSize]uint64
	n := 0
	for i, end := group(base, len(m.keys)); i < end; i++ {
		if slot := m.from[i%ringSize]; slot < v.Slots && v.data[v.records+slot*uint64(v.cell.Width)] == cell.PointerTag {
			_, c := v.cellAt(slot)
			at := v.overflow + cell.Pointer(c)
			lines[n], lines[n+1] = at, at+64
			n += 2
		}
	}
	cpu.Prefetch(v.data, lines[:n])
}

func (m *staticMany) answerCells(base int, fn func(int, []byte) error) (err error) {
	v := m.staticView
	if v.OverflowBytes > 0 {
		m.fetchOverflow(base)
	}
	for i, end := group(base, len(m.keys)); i < end && err == nil; i++ {
		if v.quick.inCells {
			if p, size := v.quickValue(nil, m.keys[i], m.from[i%ringSize]); size >= 0 {
				err = fn(int(i), unsafe.Slice((*byte)(p), size))
				continue
			}
		}
		err = m.answer(i, fn)
	}
	return err
}

// answer does the lookup from the start, for a key that was not plainly a hit.
func (m *staticMany) answer(i uint, fn func(int, []byte) error) error {
	value, found, err := m.find(m.keys[i], m.hashes[i%ringSize])
	switch {
	case err != nil:
		return err
	case m.changed():
		return m.errChanged()
	case !found:
		m.trend.missed()
		return nil
	}
	return fn(int(i), value)
}

func (m *staticMany) fetchHeads(base int, filtered bool) {
	v := m.staticView
	var starts, ends [groupSize]uint64
	n := 0
	for i, end := group(base, len(m.keys)); i < end; i++ {
		var from, to uint64
		if h := m.hashes[i%ringSize]; !filtered || !v.turnsAway(h) {
			if bucket := v.likelyBucket(h); v.quick.checked(v.extentAt(bucket)) {
				from, to = v.extent(bucket)
			}
			starts[n%groupSize], ends[n%groupSize] = from, from+usualHead
			n++
		}
		m.from[i%ringSize], m.to[i%ringSize] = from, to
	}
	cpu.Prefetch(v.data, starts[:n])
	cpu.Prefetch(v.data, ends[:n])
}

// usualHead is how far most heads reach.
const usualHead = 24

// fetchRecord narrows the range of a key from its bucket to its record and what
// follows, or to nothing if the way there is not known to be sound.
func (m *staticMany) fetchRecord(i uint) {
	from, to := m.from[i%ringSize], m.to[i%ringSize]
	slot := m.packedSlot(from, to, m.hashes[i%ringSize])
	if slot == 0 || !m.quick.checked(from) {
		m.to[i%ringSize] = 0
		return
	}
	m.from[i%ringSize] = from + slot.Offset()
	cpu.PrefetchRange(m.data, from+slot.Offset(), slot.Reach())
}

func (m *staticMany) answerPacked(base int, fn func(int, []byte) error) (err error) {
	v := m.staticView
	for i := uint(0); base == 0 && i < min(recordLead, uint(len(m.keys))); i++ {
		m.fetchRecord(i)
	}
	for i, end := group(base, len(m.keys)); i < end && err == nil; i++ {
		if i+recordLead < uint(len(m.keys)) {
			m.fetchRecord(i + recordLead)
		}
		if at, to := m.from[i%ringSize], m.to[i%ringSize]; at < to {
			key, value, _, damage := v.packedRecord(at, to)
			if damage == nil && string(key) == string(m.keys[i]) && !v.changed() {
				err = fn(int(i), value)
				continue
			}
		}
		err = m.answer(i, fn)
	}
	return err
}
