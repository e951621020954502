package tablefile

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// replay applies the records from t.End on, up to limit. It stops early at one
// that is not sound, or starts a batch that is not. Before floor that is damage;
// from there on it is a write that was cut off.
func (c KeyMap) replay(ctx context.Context, t *Totals, floor, limit uint64) error {
	// c is a copy. Each record is checked once, by next, and not again by Find.
	c.check, c.Log.Bytes = false, c.Log.Bytes[:min(limit, uint64(len(c.Log.Bytes)))]

	var g Group
	for more := true; more; {
		if err := ctx.Err(); err != nil {
			return err
		}
		for !g.Full() {
			r := c.next(t)
			if more = r.Op != record.None; !more {
				break
			}
			g.Add(c.Hasher.Sum(r.Key()), t.End)
			t.End += r.Size()
		}
		if _, err := c.apply(t, &g); err != nil {
			return err
		}
	}
	if t.End < floor {
		_, sound := c.Log.CheckBatch(t.End)
		return c.badRecord(sound)
	}
	return nil
}

// next returns the checked put or delete at t.End, first stepping into a batch if one
// starts there and is whole.
func (c *KeyMap) next(t *Totals) record.Record {
	for {
		r := c.Log.At(t.End, true)
		if r.Op != record.Batch {
			return r
		}
		if end, sound := c.Log.CheckBatch(t.End); sound != end {
			return record.Record{}
		}
		t.End += record.BatchSize
		t.Dead += record.BatchSize
	}
}

// Group is records that wait for their slots, so that their cache misses overlap.
type Group struct {
	len             int
	hashes, offsets [quick.GroupSize]uint64
}

// Add adds a record to a group that is not full.
func (g *Group) Add(hash, offset uint64) {
	g.hashes[g.len], g.offsets[g.len] = hash, offset
	g.len++
}

// Full reports whether the group has no room for another record.
func (g *Group) Full() bool { return g.len == quick.GroupSize }

// take empties the group, and prefetches the homes of what it had.
func (g *Group) take(slots probe.Slots) (hashes, offsets []uint64) {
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
func (c *KeyMap) apply(t *Totals, g *Group) (steps uint64, err error) {
	_, steps, err = c.applyUpTo(noFence, t, g)
	return steps, err
}

// applyUpTo is apply, but stops at a record whose search ends on the fence. It returns the
// offsets of the records from there on.
func (c *KeyMap) applyUpTo(fence uint64, t *Totals, g *Group) (left []uint64, steps uint64, err error) {
	var m Match
	hashes, offsets := g.take(c.Slots)
	cpu.Prefetch(c.Log.Bytes, offsets)
	var older [quick.GroupSize]uint64 // the records whose keys Find will compare
	for i, hash := range hashes {
		older[i] = c.Slots.Guess(hash).Offset()
	}
	cpu.Prefetch(c.Log.Bytes, older[:len(hashes)])
	for i, offset := range offsets {
		r := c.Log.At(offset, false)
		if err := c.Find(&m, r.Key(), hashes[i]); err != nil {
			return nil, 0, err
		}
		if m.Cursor.Index == fence {
			return offsets[i:], steps, nil
		}
		if err := c.update(t, &m, r.Op, offset, r.Size()); err != nil {
			return nil, 0, err
		}
		steps = max(steps, m.Cursor.Steps)
	}
	return nil, steps, nil
}
