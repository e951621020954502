package table

import (
	"context"
	"errors"
	"fmt"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// keyMap is slots over a log. The slots may be the file's or a mirror, and the log
// may be the file's or a batch.
type keyMap struct {
	slots  probe.Slots
	shifts *cpu.Word
	log    record.Log
	hasher format.Hasher
	check  bool // whether find checks the seals of records

	// For errors.
	name      string
	logOffset uint64

	prover *prover // if the slots are a writer's
}

// match is where a search ended: at the key's slot, or at the empty one for it.
type match struct {
	cursor probe.Cursor
	offset uint64
	record []byte // nil if the key is absent
	shape  record.Shape
}

func (m *match) found() bool   { return m.record != nil }
func (m *match) value() []byte { return m.shape.Value(m.record) }

// find searches once. Its miss is true only if no shift runs meanwhile.
func (c *keyMap) find(m *match, key []byte, hash uint64) error {
	for cursor := c.slots.Start(hash); ; cursor = c.slots.Step(cursor) {
		var slot probe.Slot
		if cursor, slot = c.slots.Seek(cursor); slot == probe.Empty {
			m.cursor, m.record = cursor, nil
			return nil
		}
		if !slot.Sound() {
			return c.badSlot(cursor.Index, "the slot fails its check, or none is empty")
		}
		b, shape := c.log.At(slot.Offset(), c.check)
		if shape.Op == 0 {
			return c.badRecord(slot.Offset())
		}
		if string(shape.Key(b)) == string(key) {
			m.cursor, m.offset, m.record, m.shape = cursor, slot.Offset(), b, shape
			return nil
		}
	}
}

// lookup is find for a reader beside a writer. Only a miss can be wrong, so a hit
// never touches the counter, whose cache line the writer keeps taking.
func (c *keyMap) lookup(m *match, key []byte, hash uint64) error {
	err := c.find(m, key, hash)
	for err == nil && !m.found() {
		before := c.shifts.Load()
		if err = c.find(m, key, hash); c.shifts.Load() == before {
			break
		}
	}
	return err
}

// get is lookup for those who want only the value, which is nil for a miss.
func (c *keyMap) get(key []byte, hash uint64) (value []byte, found bool, err error) {
	var m match
	if err := c.lookup(&m, key, hash); err != nil || !m.found() {
		return nil, false, err
	}
	return m.value(), true, nil
}

func (c *keyMap) rehash(offset uint64) (uint64, error) {
	b, shape := c.log.At(offset, c.check)
	if shape.Op == 0 {
		return 0, c.badRecord(offset)
	}
	return c.hasher.Sum(shape.Key(b)), nil
}

func (c *keyMap) badSlot(i uint64, reason string) error {
	return errs.Corrupt(c.name, "slots", slotsOffset+8*i, 8, reason)
}

func (c *keyMap) badCount(keys, want uint64) error {
	return errs.Corrupt(c.name, "slots", slotsOffset, 8*uint64(len(c.slots)), fmt.Sprintf("they hold %d keys, and should hold %d", keys, want))
}

func (c *keyMap) badRecord(offset uint64) error {
	_, shape := c.log.At(offset, false)
	return errs.Corrupt(c.name, "log", c.logOffset+offset, uint64(max(shape.Size, record.MinSize)), "the record fails its checksum")
}

// update brings the slots and t up to date with one record, whose key was
// searched for with m.
func (c *keyMap) update(t *totals, m *match, op record.Op, offset, size uint64) error {
	if m.found() {
		t.dead += uint64(m.shape.Size)
	}
	if op == record.Put {
		if !m.found() {
			if t.keys++; t.keys >= uint64(len(c.slots)) {
				return errs.Corrupt(c.name, "log", c.logOffset+offset, size, "there are more keys than slots")
			}
		}
		c.store(proof{end: offset + size, dead: t.dead, index: m.cursor.Index, next: m.cursor.Slot(offset)})
		return nil
	}
	if t.dead += size; !m.found() {
		return nil
	}
	t.keys--
	return c.remove(proof{end: offset + size, dead: t.dead, index: m.cursor.Index, next: probe.Empty})
}

// store makes the store that p describes.
func (c *keyMap) store(p proof) {
	if c.prover != nil {
		c.prover.willStore(p, c.slots.At(p.index))
	}
	c.slots[p.index].Store(uint64(p.next))
}

// remove is store for a slot that is to be emptied.
func (c *keyMap) remove(p proof) error {
	first := p.index
	if c.prover != nil {
		c.prover.willStore(p, c.slots.At(first))
	}
	err := c.slots.Remove(first, c.shifts, c.rehash, func(to, from uint64) {
		if p.index = from; c.prover != nil {
			c.prover.filled(to, c.slots.At(to))
			c.prover.willStore(p, c.slots.At(from))
		}
	})
	if errors.Is(err, probe.ErrDamaged) {
		return c.badSlot(first, "a slot in the run from here fails its check")
	}
	return err
}

// replay applies the records from t.end on, up to limit. It stops early at one
// that is not sound, or starts a batch that is not. Before floor that is damage;
// from there on it is a write that was cut off.
func (c keyMap) replay(ctx context.Context, t *totals, floor, limit uint64) error {
	// c is a copy. Each record is checked once, by next, and not again by find.
	check := c.check
	c.check, c.log.Bytes = false, c.log.Bytes[:min(limit, uint64(len(c.log.Bytes)))]

	var g group
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		for g.len < quick.GroupSize {
			b, shape := c.next(t, check)
			if more = shape.Op != 0; !more {
				break
			}
			g.add(c.hasher.Sum(shape.Key(b)), t.end)
			t.end += uint64(shape.Size)
		}
		if _, err := c.apply(t, &g); err != nil {
			return err
		}
	}
	if t.end < floor {
		_, sound := c.log.CheckBatch(t.end)
		return c.badRecord(sound)
	}
	return nil
}

// group is records that wait for their slots, so that their cache misses overlap.
type group struct {
	len             int
	hashes, offsets [quick.GroupSize]uint64
}

func (g *group) add(hash, offset uint64) {
	g.hashes[g.len], g.offsets[g.len] = hash, offset
	g.len++
}

// take empties the group, and prefetches the homes of what it had.
func (g *group) take(slots probe.Slots) (hashes, offsets []uint64) {
	hashes, offsets, g.len = g.hashes[:g.len], g.offsets[:g.len], 0
	var homes [quick.GroupSize]uint64
	for i, hash := range hashes {
		homes[i] = 8 * slots.Home(hash)
	}
	cpu.Prefetch(cpu.Bytes(slots), homes[:len(hashes)])
	return hashes, offsets
}

// apply takes a group of sound puts and deletes, and updates the slots and the counts in t. It
// returns the most steps that a search took.
func (c *keyMap) apply(t *totals, g *group) (steps uint64, err error) {
	var m match
	hashes, offsets := g.take(c.slots)
	var older [quick.GroupSize]uint64 // the records whose keys find will compare
	for i, hash := range hashes {
		older[i] = c.slots.Guess(hash).Offset()
	}
	cpu.Prefetch(c.log.Bytes, older[:len(hashes)])
	for i, offset := range offsets {
		b, shape := c.log.At(offset, false)
		if err := c.find(&m, shape.Key(b), hashes[i]); err != nil {
			return 0, err
		}
		if err := c.update(t, &m, shape.Op, offset, uint64(shape.Size)); err != nil {
			return 0, err
		}
		steps = max(steps, m.cursor.Steps)
	}
	return steps, nil
}

// next returns the put or delete at t.end, first stepping into a batch if one
// starts there and is whole.
func (c *keyMap) next(t *totals, check bool) ([]byte, record.Shape) {
	for {
		b, shape := c.log.At(t.end, check)
		if shape.Op != record.Batch {
			return b, shape
		}
		if end, sound := c.log.CheckBatch(t.end); sound != end {
			return nil, record.Shape{}
		}
		t.end += record.BatchSize
		t.dead += record.BatchSize
	}
}

// walk calls fn for each record in a range of the log, the headings of batches included.
func (c *keyMap) walk(from, to uint64, fn func(offset uint64, b []byte, shape record.Shape) error) error {
	for from < to {
		b, shape := c.log.At(from, c.check)
		if shape.Op == 0 {
			return c.badRecord(from)
		}
		if err := fn(from, b, shape); err != nil {
			return err
		}
		from += uint64(shape.Size)
	}
	return nil
}

// mirror returns a keyMap over the same log, with empty slots in private memory.
// The caller closes the mapping.
func (c keyMap) mirror(slots uint64) (*keyMap, *file.Mapping, error) {
	memory, err := file.Memory(int64(8 * slots))
	if err != nil {
		return nil, nil, errs.Named(c.name, err)
	}
	c.slots, c.shifts, c.check = cpu.Words(memory.Bytes()), new(cpu.Word), true
	c.slots.Reset()
	return &c, memory, nil
}
