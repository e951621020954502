package table

import (
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/varint"
)

// many is one call of GetMany. Package quick says how it goes.
type many struct {
	*view
	reader *reader
	keys   [][]byte
	done   int // how many are answered
	hashes [quick.RingSize]uint64
	slots  [quick.RingSize]probe.Slot
	logEnd uint64
	long   bool // records take more than the two lines that fetchRecords asks for
}

// getMany keeps three groups under way, as for a static index. On a new view it
// starts again from the first key that is not yet answered.
func (t *reader) getMany(keys [][]byte, fn func(int, []byte) error) error {
	m := many{reader: t, keys: keys}
	return t.use(func(v *view) error {
		first := m.groupStart()
		m.view = v
		for base := first; m.done < len(keys); base += quick.GroupSize {
			m.fetchSlots(base)
			if base >= first+quick.GroupSize {
				m.fetchRecords(base - quick.GroupSize)
			}
			if base < first+2*quick.GroupSize {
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

// groupStart returns the first key of the group that is being answered.
func (m *many) groupStart() int { return m.done - m.done%quick.GroupSize }

func (m *many) fetchSlots(base int) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	from, to := quick.Group(min(base, len(m.keys)), len(m.keys))
	hashes := m.hashes[from%quick.RingSize:][:to-from]
	v.hasher.SumAll(hashes, m.keys[from:to])
	for i, h := range hashes {
		home := 8 * v.slots.Home(h)
		lines[2*i], lines[2*i+1] = home, home+16
	}
	cpu.Prefetch(cpu.Bytes(v.slots), lines[:2*len(hashes)])
	for i := 0; v.ahead != nil && i < len(hashes); i++ {
		v.willRead(slotsOffset+lines[2*i], 32)
	}
}

func (m *many) fetchRecords(base int) {
	v := m.view
	// Guess that a record, padded for its CRC, is as long as the average.
	logEnd, count := v.extent()
	mean := logEnd / max(count, 1)
	reach := min(mean|31+4, cacheLine)
	m.long, m.logEnd = mean > cacheLine, min(logEnd, uint64(len(v.log.Bytes)))
	var lines [2 * quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.keys)); i < end; i++ {
		slot := v.slots.Guess(m.hashes[i%quick.RingSize])
		if quick.Off {
			slot = probe.Empty
		}
		m.slots[i%quick.RingSize], lines[n], lines[n+1] = slot, slot.Offset(), slot.Offset()+reach
		n += 2
	}
	cpu.Prefetch(v.log.Bytes[:m.logEnd], lines[:n])
	for i := 0; v.ahead != nil && i < n; i += 2 {
		v.willRead(v.logOffset+lines[i], min(mean+1, farthestReach))
	}
}

// answer takes the rest of a group. Long records go to fn a few at a time, so that its
// work overlaps the fetching of the rest.
func (m *many) answer(fn func(int, []byte) error) (err error) {
	v, end, step := m.view, min(m.groupStart()+quick.GroupSize, len(m.keys)), quick.GroupSize
	if m.long {
		step = 2
	}
	var buf [quick.GroupSize][]byte
	for m.done < end {
		first, keys := uint(m.done), m.keys[m.done:min(m.done+step, end)]
		for i := first + quick.RecordLead; m.long && i < min(first+quick.RecordLead+uint(step), uint(len(m.keys))); i++ {
			m.fetchRest(m.slots[i%quick.RingSize])
		}
		values := buf[:len(keys)]
		for i, key := range keys {
			if values[i] = v.quickValue(nil, key, m.slots[(first+uint(i))%quick.RingSize]); values[i] != nil {
				continue
			} else if values[i], _, err = v.get(key, m.hashes[(first+uint(i))%quick.RingSize]); err != nil {
				break
			}
		}
		if err := m.reader.confirm(v, err); err != nil {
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
func (m *many) fetchRest(slot probe.Slot) {
	if at := slot.Offset(); slot != probe.Empty && at+8 <= m.logEnd {
		tag, valueLen, _ := varint.Short(binary.LittleEndian.Uint32(m.log.Bytes[at+4:]))
		cpu.PrefetchRange(m.log.Bytes, at+2*cacheLine, max(min(tag>>2+valueLen+32, farthestReach), 2*cacheLine)-2*cacheLine)
	}
}
