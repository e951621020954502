package index

import (
	"encoding/binary"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/varint"
	"github.com/hashidx/hashidx/internal/mix"
)

// GetMany implements [Reader]. It is not a snapshot: writes may land between its
// lookups, and one that fn makes may not be seen by the rest of the call.
func (t *Table) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errNoCallback
	}
	if !file.ReplacesOpenFiles {
		return t.getManyCopied(keys, fn)
	}
	return t.getMany(keys, fn)
}

// tableMany is like staticMany.
type tableMany struct {
	*tableView
	table  *Table
	keys   [][]byte
	done   int // how many are answered
	hashes [ringSize]uint64
	slots  [ringSize]probe.Slot
	long   bool // records take more than the two lines that fetchRecords asks for
}

// getMany keeps three groups under way, as for a static index. On a new view it
// starts again from the first key that is not yet answered.
func (t *Table) getMany(keys [][]byte, fn func(int, []byte) error) error {
	m := tableMany{table: t, keys: keys}
	return t.use(func(v *tableView) error {
		first := m.done
		m.tableView = v
		for base := first; m.done < len(keys); base += groupSize {
			m.fetchSlots(base)
			if base >= first+groupSize {
				m.fetchRecords(base - groupSize)
			}
			if base < first+2*groupSize {
				continue
			}
			if err := m.answer(fn); err != nil {
				return err
			}
			// A long call moves off a replaced file, though only once it has got somewhere.
			if m.done < len(keys) && t.current.Load() != v {
				return errStale
			}
		}
		return nil
	})
}

func (m *tableMany) fetchSlots(base int) {
	v := m.tableView
	var lines [2 * groupSize]uint64
	n := 0
	for i, end := group(base, len(m.keys)); i < end; i++ {
		var h uint64
		if key := m.keys[i]; !v.hasher.special && mix.Short(len(key)) { // sum, without the call
			a, b := mix.Words(key)
			h = v.hasher.mixer.Mix(a, b, len(key))
		} else {
			h = v.hasher.sum(key)
		}
		home := 8 * v.slots.Home(h)
		m.hashes[i%ringSize], lines[n], lines[n+1] = h, home, home+16
		n += 2
	}
	cpu.Prefetch(cpu.Bytes(v.slots), lines[:n])
}

func (m *tableMany) fetchRecords(base int) {
	v := m.tableView
	// Guess that a record, padded for its CRC, is as long as the average.
	logEnd, count := v.extent()
	mean := logEnd / max(count, 1)
	reach := min(mean|31+4, cacheLine)
	m.long = mean > cacheLine
	var lines [2 * groupSize]uint64
	n := 0
	for i, end := group(base, len(m.keys)); i < end; i++ {
		slot := v.slots.Guess(m.hashes[i%ringSize])
		if noQuickPath {
			slot = probe.Empty
		}
		m.slots[i%ringSize], lines[n], lines[n+1] = slot, slot.Offset(), slot.Offset()+reach
		n += 2
	}
	cpu.Prefetch(v.log.Bytes[:min(logEnd, uint64(len(v.log.Bytes)))], lines[:n])
}

// answer takes the next group. Long records go to fn a few at a time, so that its
// work overlaps the fetching of the rest.
func (m *tableMany) answer(fn func(int, []byte) error) (err error) {
	v, end, step := m.tableView, min(m.done+groupSize, len(m.keys)), groupSize
	if m.long {
		step = 2
	}
	var buf [groupSize][]byte
	for m.done < end {
		first, keys := uint(m.done), m.keys[m.done:min(m.done+step, end)]
		for i := first + recordLead; m.long && i < min(first+recordLead+uint(step), uint(len(m.keys))); i++ {
			v.fetchRest(m.slots[i%ringSize])
		}
		values := buf[:len(keys)]
		for i, key := range keys {
			if p, size := v.quickValue(nil, key, m.slots[(first+uint(i))%ringSize]); size >= 0 {
				values[i] = unsafe.Slice((*byte)(p), size)
			} else if values[i], _, err = v.get(key, m.hashes[(first+uint(i))%ringSize]); err != nil {
				break
			}
		}
		if err := m.table.confirm(v, err); err != nil {
			return err
		}
		for i, value := range values {
			if value == nil {
				continue
			}
			if err := fn(int(first)+i, value); err != nil {
				return err
			}
		}
		m.done += len(keys)
	}
	return nil
}

// fetchRest asks for the whole of a record whose lengths have arrived.
func (c *core) fetchRest(slot probe.Slot) {
	if at := slot.Offset(); slot != probe.Empty && at+8 <= uint64(len(c.log.Bytes)) {
		tag, valueLen, _ := varint.Short(binary.LittleEndian.Uint32(c.log.Bytes[at+4:]))
		cpu.PrefetchRange(c.log.Bytes, at+2*cacheLine, max(min(tag>>2+valueLen+32, farthestReach), 2*cacheLine)-2*cacheLine)
	}
}

// getManyCopied calls fn with no pin held; see View.
func (t *Table) getManyCopied(keys [][]byte, fn func(int, []byte) error) error {
	for base := 0; base == 0 || base < len(keys); base += groupSize {
		var values [groupSize][]byte
		err := t.getMany(keys[base:min(base+groupSize, len(keys))], func(i int, value []byte) error {
			values[i] = append([]byte{}, value...)
			return nil
		})
		for i := 0; i < groupSize && err == nil; i++ {
			if values[i] != nil {
				err = fn(base+i, values[i])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
