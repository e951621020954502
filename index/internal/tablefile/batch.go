package tablefile

import (
	"cmp"
	"context"
	"errors"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// BatchPlan is what a batch comes to, for the table as it was when the plan was made. Its Size is
// zero if the batch changes nothing.
type BatchPlan struct {
	Effect
	Slots []uint64 // the first few that it changes

	fallback record.Deadline
	batch    record.Log
	offsets  []uint64 // in the batch, of the records that change something
}

// PlanBatch takes count records that are not yet sealed. It keeps the last for each key, unless
// that deletes an absent one. It gives up as soon as a search is too long for the hash to be kept.
// Puts that name no deadline get the fallback.
func (e *Editor) PlanBatch(ctx context.Context, records []byte, count int, fallback record.Deadline) (*BatchPlan, error) {
	if err := CheckLogSize(e.View.Path, uint64(len(records))); err != nil {
		return nil, err
	}
	plan := &BatchPlan{batch: record.Log{Bytes: records}, Effect: e.NoEffect(), fallback: fallback}
	last := e.keys
	last.Log, last.check, last.Slots = plan.batch, false, make(probe.Slots, probe.Count(uint64(count)))
	last.Slots.Reset()
	var m Match
	var distinct uint64
	for offset := uint64(0); offset < uint64(len(records)); {
		r := plan.batch.At(offset, false)
		if r.Op == record.None {
			return nil, errs.Named(e.View.Path, errors.New("the batch changed while it was being applied"))
		}
		if err := last.findKey(&m, r.Key()); err != nil {
			return nil, err
		}
		if plan.Steps = max(plan.Steps, m.Cursor.Steps); e.Header.Crowded(plan.Steps) {
			return plan, nil
		}
		if !m.Found() {
			distinct++
		}
		last.Slots.Set(m.Cursor, offset)
		offset += r.Size()
	}
	kept, err := last.exactOffsets(uint64(len(records)), distinct)
	if err = cmp.Or(ctx.Err(), err); err != nil {
		return nil, err
	}

	plan.offsets = make([]uint64, 0, distinct)
	next := kept.Ascending()
	for offset, ok := next(); ok; offset, ok = next() {
		r := plan.batch.At(offset, false)
		if err := e.Find(&m, r.Key()); err != nil {
			return nil, err
		}
		if !m.Found() && r.Op == record.Delete {
			continue
		}
		plan.Size = max(plan.Size, record.BatchSize)
		c := plan.change(offset)
		plan.Add(&c, &m)
		if plan.offsets = append(plan.offsets, offset); len(plan.Slots) < 1024 {
			plan.Slots = append(plan.Slots, m.Cursor.Index)
		}
	}
	return plan, nil
}

// change returns the change at an offset in the batch.
func (p *BatchPlan) change(offset uint64) record.Change {
	c := p.batch.At(offset, false).Change()
	c.Resolve(p.fallback)
	return c
}

// CommitBatch is Commit for a plan that changes something.
func (e *Editor) CommitBatch(plan *BatchPlan) error {
	end := e.Totals.End
	end = e.seal(end, record.AppendBatch(e.roomAt(end), plan.Size-record.BatchSize))
	// Deletes go first, so that the keys never outnumber the capacity.
	for _, deletes := range [...]bool{true, false} {
		for _, offset := range plan.offsets {
			if c := plan.change(offset); (c.Op == record.Delete) == deletes {
				end = e.seal(end, c.AppendTo(e.roomAt(end)))
			}
		}
	}
	b := e.View.Board
	b.batching().Store(1)
	b.logged().Store(end)
	if err := e.keys.replay(context.Background(), &e.Totals, end, end); err != nil {
		return err
	}
	e.settle()
	b.batching().Store(0)
	return nil
}
