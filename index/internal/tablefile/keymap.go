package tablefile

import (
	"errors"
	"fmt"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// KeyMap is slots over a log. The slots may be the file's or a mirror, and the log
// may be the file's or a batch.
type KeyMap struct {
	Slots  probe.Slots
	shifts *cpu.Word
	Log    record.Log
	Hasher format.Hasher
	check  bool // whether Find checks the seals of records

	name      string // for errors
	LogOffset uint64

	clock  func() time.Time // nil for the real one
	prover *prover          // if the slots are an Editor's
}

// Match is where a search ended: at the key's slot, or at the empty one for it.
type Match struct {
	record.Record // whose Op is None if the key is absent
	Offset        uint64
	Cursor        probe.Cursor
}

// Found reports whether the key has a record.
func (m *Match) Found() bool { return m.Op != record.None }

// Find searches once. Its miss is true only if no shift runs meanwhile.
func (c *KeyMap) Find(m *Match, key []byte, hash uint64) error {
	for cursor := c.Slots.Start(hash); ; cursor = c.Slots.Step(cursor) {
		var slot probe.Slot
		if cursor, slot = c.Slots.Seek(cursor); slot == probe.Empty {
			m.Record, m.Cursor = record.Record{}, cursor
			return nil
		}
		if !slot.Sound() {
			return c.badSlot(cursor.Index, "the slot fails its check, or none is empty")
		}
		r := c.Log.At(slot.Offset(), c.check)
		if r.Op == record.None {
			return c.badRecord(slot.Offset())
		}
		if string(r.Key()) == string(key) {
			m.Record, m.Offset, m.Cursor = r, slot.Offset(), cursor
			return nil
		}
	}
}

func (c *KeyMap) findKey(m *Match, key []byte) error { return c.Find(m, key, c.Hasher.Sum(key)) }

// Lookup is Find for a reader beside a writer. Only a miss can be wrong, so a hit
// never touches the counter, whose cache line the writer keeps taking.
func (c *KeyMap) Lookup(m *Match, key []byte, hash uint64) error {
	err := c.Find(m, key, hash)
	for err == nil && !m.Found() {
		before := c.shifts.Load()
		if err = c.Find(m, key, hash); c.shifts.Load() == before {
			break
		}
	}
	return err
}

func (c *KeyMap) rehash(offset uint64) (uint64, error) {
	r := c.Log.At(offset, c.check)
	if r.Op == record.None {
		return 0, c.badRecord(offset)
	}
	return c.Hasher.Sum(r.Key()), nil
}

func (c *KeyMap) badSlot(i uint64, reason string) error {
	return errs.Corrupt(c.name, "slots", SlotsOffset+8*i, 8, reason)
}

// BadCount returns the error for slots that have lost or gained keys.
func (c *KeyMap) BadCount(keys, want uint64) error {
	return errs.Corrupt(c.name, "slots", SlotsOffset, 8*uint64(len(c.Slots)), fmt.Sprintf("they hold %d keys, and should hold %d", keys, want))
}

func (c *KeyMap) badRecord(offset uint64) error {
	size := max(c.Log.At(offset, false).Size(), record.MinSize)
	return errs.Corrupt(c.name, "log", c.LogOffset+offset, size, "the record fails its checksum")
}

// update brings the slots and t up to date with one record, whose key was
// searched for with m.
func (c *KeyMap) update(t *Totals, m *Match, op record.Op, offset, size uint64) error {
	t.Dead += m.Size()
	if op != record.Delete {
		if !m.Found() {
			if t.Keys++; t.Keys >= uint64(len(c.Slots)) {
				return errs.Corrupt(c.name, "log", c.LogOffset+offset, size, "there are more keys than slots")
			}
		}
		c.store(proof{end: offset + size, dead: t.Dead, index: m.Cursor.Index, next: m.Cursor.Slot(offset)})
		return nil
	}
	if t.Dead += size; !m.Found() {
		return nil
	}
	t.Keys--
	return c.remove(proof{end: offset + size, dead: t.Dead, index: m.Cursor.Index, next: probe.Empty})
}

// store makes the store that p describes.
func (c *KeyMap) store(p proof) {
	if c.prover != nil {
		c.prover.willStore(p, c.Slots.At(p.index))
	}
	c.Slots[p.index].Store(uint64(p.next))
}

// remove is store for a slot that is to be emptied.
func (c *KeyMap) remove(p proof) error {
	first := p.index
	if c.prover != nil {
		c.prover.willStore(p, c.Slots.At(first))
	}
	err := c.Slots.Remove(first, c.shifts, c.rehash, func(to, from uint64) {
		if p.index = from; c.prover != nil {
			c.prover.filled(to, c.Slots.At(to))
			c.prover.willStore(p, c.Slots.At(from))
		}
	})
	if errors.Is(err, probe.ErrDamaged) {
		return c.badSlot(first, "a slot in the run from here fails its check")
	}
	return err
}

// Walk calls fn for each record in a range of the log, the headings of batches included.
func (c *KeyMap) Walk(from, to uint64, fn func(offset uint64, r record.Record) error) error {
	for from < to {
		r := c.Log.At(from, c.check)
		if r.Op == record.None {
			return c.badRecord(from)
		}
		if err := fn(from, r); err != nil {
			return err
		}
		from += r.Size()
	}
	return nil
}

// mirror returns a KeyMap over the same log, with slots in private memory.
// The caller fills them, and closes the mapping.
func (c KeyMap) mirror(slots uint64) (*KeyMap, *file.Mapping, error) {
	memory, err := file.Memory(int64(8 * slots))
	if err != nil {
		return nil, nil, errs.Named(c.name, err)
	}
	c.Slots, c.shifts, c.check = cpu.Words(memory.Bytes()), new(cpu.Word), true
	return &c, memory, nil
}
