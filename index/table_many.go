package index

import (
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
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

// tableGroup is like staticGroup.
type tableGroup struct {
	keys   [][]byte
	hashes [groupSize]uint64
	slots  [groupSize]probe.Slot
}

// getMany keeps three groups under way, as for a static index. On a new view it
// starts again from the first key that is not yet answered.
func (t *Table) getMany(keys [][]byte, fn func(int, []byte) error) error {
	done := 0
	return t.use(func(v *tableView) error {
		var groups [3]tableGroup
		var values [groupSize][]byte
		first, second, third := &groups[0], &groups[1], &groups[2]
		for rest := keys[done:]; done < len(keys); first, second, third = third, first, second {
			n := min(len(rest), groupSize)
			first.keys, rest = rest[:n], rest[n:]
			v.fetchSlots(first)
			v.fetchRecords(second)
			if err := t.confirm(v, v.answer(third, &values)); err != nil {
				return err
			}
			for i, value := range values[:len(third.keys)] {
				if value == nil {
					continue
				}
				if err := fn(done+i, value); err != nil {
					return err
				}
			}
			// A long call moves off a replaced file, though only once it has got somewhere.
			if done += len(third.keys); len(third.keys) > 0 && done < len(keys) && t.current.Load() != v {
				return errStale
			}
		}
		return nil
	})
}

func (v *tableView) fetchSlots(g *tableGroup) {
	var lines [2 * groupSize]uint64
	for i, key := range g.keys {
		g.hashes[i] = v.hasher.sum(key)
		home := 8 * v.slots.Home(g.hashes[i])
		lines[2*i], lines[2*i+1] = home, home+16
	}
	cpu.Prefetch(cpu.Bytes(v.slots), lines[:2*len(g.keys)])
}

func (v *tableView) fetchRecords(g *tableGroup) {
	// Guess that a record, padded for its CRC, is as long as the average.
	end, count := v.extent()
	reach := min(end/max(count, 1)|31+4, 64)
	var lines [2 * groupSize]uint64
	for i, h := range g.hashes[:len(g.keys)] {
		g.slots[i] = v.slots.Guess(h)
		lines[2*i], lines[2*i+1] = g.slots[i].Offset(), g.slots[i].Offset()+reach
	}
	cpu.Prefetch(v.log.Bytes[:min(end, uint64(len(v.log.Bytes)))], lines[:2*len(g.keys)])
}

// answer sets values[i], to nil for a key that is absent.
func (v *tableView) answer(g *tableGroup, values *[groupSize][]byte) (err error) {
	for i, key := range g.keys {
		if g.slots[i] != probe.Empty && !noQuickPath {
			if p, size := v.quickValue(nil, key, g.slots[i]); size >= 0 {
				values[i] = unsafe.Slice((*byte)(p), size)
				continue
			}
		}
		if values[i], _, err = v.get(key, g.hashes[i]); err != nil {
			return err
		}
	}
	return nil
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
