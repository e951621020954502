package tablefile

import (
	"context"
	"slices"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// rebuild empties the slots of c, and replays the log into them on every core. Its outcome is
// that of [KeyMap.replay], except that the keys of a run may be in another order. It does
// not keep the digest of an Editor.
func (v *View) rebuild(ctx context.Context, c KeyMap, floor, limit uint64) (t Totals, err error) {
	c.check, c.prover, c.Log.Bytes = false, nil, c.Log.Bytes[:min(limit, uint64(len(c.Log.Bytes)))]
	reset := func(from, to uint64) (none struct{}, _ error) { c.Slots[from:to].Reset(); return none, nil }
	if _, err := eachPart(v, len(c.Slots), reset); err != nil {
		return t, err
	}
	if parts := v.parts(len(c.Slots)); parts > 1 {
		r := rebuilder{view: v, keys: c, floor: floor, parts: make([]part, parts)}
		if err := r.run(ctx, &t); err != nil {
			return t, err
		}
	}
	return t, c.replay(ctx, &t, floor, limit)
}

// rebuilder replays a log in rounds. Each round has three steps:
//
//  1. One core finds where the records start, during step 2 of the round before.
//  2. All cores check the records, and hash their keys.
//  3. Each core takes a part of the slots, and applies the records whose homes are there.
//
// Only the order of the records of one key matters, and those all go to one part. The
// rebuilder stops before a round that has a bad record, and leaves it to the plain replay.
type rebuilder struct {
	view  *View
	keys  KeyMap
	floor uint64
	parts []part
}

const (
	// A round is long enough to be worth waking the cores for, and stays in their caches.
	roundRecords = 32 << 10
	roundBytes   = 8 << 20
	// checkPiece is how many records a core checks at a time.
	checkPiece = 1 << 10
)

// round is a stretch of the log.
type round struct {
	offsets, hashes []uint64 // of its puts and deletes
	end             uint64
	headings        uint64 // the bytes of its Batch records
}

func (r *rebuilder) run(ctx context.Context, t *Totals) error {
	var this, next round
	for r.find(&this, 0); len(this.offsets) > 0; this, next = next, this {
		// One part may get a whole round ahead of another, so the slots must have room for that.
		if err := ctx.Err(); err != nil || t.Keys+uint64(len(this.offsets)) >= uint64(len(r.keys.Slots)) {
			return err
		}
		err := r.view.together(1+(len(this.offsets)+checkPiece-1)/checkPiece, func(task int) error {
			if task == 0 {
				r.find(&next, this.end)
				return nil
			}
			return r.check(&this, (task-1)*checkPiece)
		})
		if err != nil {
			return nil //nolint:nilerr // the plain replay meets it again, and knows if it is damage
		}
		if err := r.apply(&this, t); err != nil {
			return err
		}
	}
	return nil
}

// find fills a round with the records from an offset on, going by their lengths alone.
func (r *rebuilder) find(into *round, from uint64) {
	most, log := min(roundRecords, len(r.keys.Slots)/4), &r.keys.Log
	offsets, at, headings := slices.Grow(into.offsets[:0], most), from, uint64(0)
	for len(offsets) < most && at-from < roundBytes {
		found := log.At(at, false)
		if found.Op == record.None || found.Op == record.Batch && !r.enters(at) {
			break
		}
		if found.Op == record.Batch {
			headings += record.BatchSize
		} else {
			offsets = append(offsets, at)
		}
		at += found.Size()
	}
	*into = round{offsets, slices.Grow(into.hashes[:0], most)[:len(offsets)], at, headings}
}

// enters reports whether the replay may start on a batch, of which a round may hold only some.
// Before the floor a bad record fails the whole replay, so the checks can wait for step 2.
func (r *rebuilder) enters(batch uint64) bool {
	end, sound := r.keys.Log.FollowBatch(batch, false)
	if end > r.floor {
		_, sound = r.keys.Log.CheckBatch(batch)
	}
	return sound == end
}

// check checks and hashes one piece of a round.
func (r *rebuilder) check(in *round, first int) error {
	c := &r.keys
	for i := first; i < min(first+checkPiece, len(in.offsets)); i++ {
		found := c.Log.At(in.offsets[i], true)
		if found.Op == record.None {
			return c.badRecord(in.offsets[i])
		}
		in.hashes[i] = c.Hasher.Sum(found.Key())
	}
	return nil
}

// part is the slots that one core has to itself for a round. It ends with an empty slot, its
// fence, which no search or shift can pass. So the cores need no lock while the fences stay empty.
type part struct {
	first, fence uint64 // first is past the fence if the part wraps round
	totals       Totals
	done         int // how much of the round it has dealt with
}

// noFence is the index of no slot.
const noFence = 1<<64 - 1

// apply applies a round that is sound.
func (r *rebuilder) apply(in *round, t *Totals) error {
	slots, parts := r.keys.Slots, r.parts[:0]
	for i, n := uint64(0), uint64(len(r.parts)); i < n; i++ {
		for at := uint64(len(slots)) * i / n; at < uint64(len(slots))*(i+1)/n; at++ {
			if slots.At(at) == probe.Empty {
				parts = append(parts, part{fence: at, totals: Totals{Keys: t.Keys}})
				break
			}
		}
	}
	for i := range parts {
		parts[(i+1)%len(parts)].first = parts[i].fence + 1
	}
	if err := r.view.together(len(parts), func(i int) error { return r.applyPart(in, &parts[i], parts[i].fence) }); err != nil {
		return err
	}
	keys := t.Keys
	for _, p := range parts {
		if err := r.applyPart(in, &p, noFence); err != nil { // what is left, if it met its fence
			return err
		}
		t.Keys += p.totals.Keys - keys
		t.Dead += p.totals.Dead
	}
	t.End, t.Dead = in.end, t.Dead+in.headings
	return nil
}

// applyPart goes on with the records of a part, and stops at one whose search ends on the fence.
func (r *rebuilder) applyPart(in *round, p *part, fence uint64) error {
	c, totals := r.keys, p.totals // a copy, since the parts share cache lines
	c.shifts = new(cpu.Word)      // nobody looks keys up in these slots yet
	var g Group
	for next := p.done; next < len(in.hashes); p.done = next {
		for ; next < len(in.hashes) && !g.Full(); next++ {
			g.hashes[g.len], g.offsets[g.len] = in.hashes[next], in.offsets[next]
			g.len += p.holds(c.Slots.Home(in.hashes[next]))
		}
		left, _, err := c.applyUpTo(fence, &totals, &g)
		if err != nil {
			return err
		}
		if len(left) > 0 {
			p.done, _ = slices.BinarySearch(in.offsets, left[0])
			break
		}
	}
	p.totals = totals
	return nil
}

// holds returns 1 if the part has a slot, and otherwise 0. A branch would be mispredicted.
func (p *part) holds(slot uint64) (n int) {
	if slot-p.first <= p.fence-p.first { // this holds across the wrap too
		n = 1
	}
	return n
}
