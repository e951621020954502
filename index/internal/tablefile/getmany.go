package tablefile

import (
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Many is one call of GetMany, which may go on from view to view. Package quick says how it works.
type Many struct {
	Keys [][]byte
	Now  *Moment

	view   *View
	done   int // how many are answered
	hashes [quick.RingSize]uint64
	slots  [quick.RingSize]probe.Slot
	logEnd uint64
	long   bool // records take more than the two lines that fetchRecords asks for
}

// Run answers the keys that are left, with three groups under way. current points to the
// caller's view, and Run returns ErrStale if that is no longer v.
func (m *Many) Run(v *View, current *Current, fn func(int, []byte) error) error {
	first := m.groupStart()
	m.view = v
	for base := first; m.done < len(m.Keys); base += quick.GroupSize {
		m.fetchSlots(base)
		if base >= first+quick.GroupSize {
			m.fetchRecords(base - quick.GroupSize)
		}
		if base < first+2*quick.GroupSize {
			continue
		}
		if err := m.answer(current, fn); err != nil {
			return err
		}
		// A long call moves off a replaced file, though only once it has got somewhere.
		if m.done < len(m.Keys) && current.Load() != v {
			return ErrStale
		}
	}
	return nil
}

// groupStart returns the first key of the group that is being answered.
func (m *Many) groupStart() int { return m.done - m.done%quick.GroupSize }

func (m *Many) fetchSlots(base int) {
	v := m.view
	var lines [2 * quick.GroupSize]uint64
	from, to := quick.Group(min(base, len(m.Keys)), len(m.Keys))
	hashes := m.hashes[from%quick.RingSize:][:to-from]
	v.Hasher.SumAll(hashes, m.Keys[from:to])
	for i, h := range hashes {
		home := 8 * v.Slots.Home(h)
		lines[2*i], lines[2*i+1] = home, home+16
	}
	cpu.Prefetch(cpu.Bytes(v.Slots), lines[:2*len(hashes)])
	for i := 0; v.ahead != nil && i < len(hashes); i++ {
		v.willRead(SlotsOffset+lines[2*i], 32)
	}
}

func (m *Many) fetchRecords(base int) {
	v := m.view
	// Guess that a record, padded for its CRC, is as long as the average.
	logEnd, count := v.Extent()
	mean := logEnd / max(count, 1)
	reach := min(mean|31+4, cacheLine)
	m.long, m.logEnd = mean > cacheLine, min(logEnd, uint64(len(v.Log.Bytes)))
	var lines [2 * quick.GroupSize]uint64
	n := 0
	for i, end := quick.Group(base, len(m.Keys)); i < end; i++ {
		slot := v.Slots.Guess(m.hashes[i%quick.RingSize])
		if v.noQuick {
			slot = probe.Empty
		}
		m.slots[i%quick.RingSize], lines[n], lines[n+1] = slot, slot.Offset(), slot.Offset()+reach
		n += 2
	}
	cpu.Prefetch(v.Log.Bytes[:m.logEnd], lines[:n])
	for i := 0; v.ahead != nil && i < n; i += 2 {
		v.willRead(v.LogOffset+lines[i], min(mean+1, farthestReach))
	}
}

// answer takes the rest of a group. Long records go to fn a few at a time, so that its
// work overlaps the fetching of the rest.
func (m *Many) answer(current *Current, fn func(int, []byte) error) (err error) {
	v, end, step := m.view, min(m.groupStart()+quick.GroupSize, len(m.Keys)), quick.GroupSize
	if m.long {
		step = 2
	}
	var buf [quick.GroupSize][]byte
	for m.done < end {
		first, keys := uint(m.done), m.Keys[m.done:min(m.done+step, end)]
		for i := first + quick.RecordLead; m.long && i < min(first+quick.RecordLead+uint(step), uint(len(m.Keys))); i++ {
			m.fetchRest(m.slots[i%quick.RingSize])
		}
		values := buf[:len(keys)]
		for i, key := range keys {
			if values[i] = v.quickValue(nil, key, m.slots[(first+uint(i))%quick.RingSize], m.Now); values[i] != nil {
				continue
			}
			var match Match
			if err = v.Lookup(&match, key, m.hashes[(first+uint(i))%quick.RingSize]); err != nil {
				break
			} else if v.Present(match.Record, m.Now) {
				values[i] = match.Value()
			}
		}
		if err := current.Confirm(v, err); err != nil {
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
func (m *Many) fetchRest(slot probe.Slot) {
	if at, log := slot.Offset(), m.view.Log.Bytes; slot != probe.Empty && at+8 <= m.logEnd {
		size := record.Parse(log[at:]).Size() + 24 // for the padding of its CRC
		cpu.PrefetchRange(log, at+2*cacheLine, max(min(size, farthestReach), 2*cacheLine)-2*cacheLine)
	}
}
