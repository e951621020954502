package table

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"iter"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Apply makes count records, which are not yet sealed, one write.
func (t *Table) Apply(records []byte, count int) error {
	return t.apply(context.Background(), records, count)
}

// Load puts all entries, whose lengths are within the limits, as one batch.
func (t *Table) Load(ctx context.Context, entries iter.Seq2[mapped.Entry, error]) (err error) {
	var scratch *file.File
	err = t.locked(func(w *writer) (err error) {
		scratch, err = w.view.file.Place().Scratch()
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, scratch.Close()) }()

	count, err := writeBatch(ctx, io.NewOffsetWriter(scratch, 0), entries)
	if err != nil || count == 0 {
		return err
	}
	m, err := mapped.Whole(scratch)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.Close()) }()
	return t.apply(ctx, m.Bytes(), count)
}

func writeBatch(ctx context.Context, to io.Writer, entries iter.Seq2[mapped.Entry, error]) (count int, err error) {
	out := bufio.NewWriterSize(to, 256<<10)
	for e, err := range entries {
		if err == nil && count%256 == 0 {
			err = ctx.Err()
		}
		if err == nil {
			_, err = out.Write(record.Append(out.AvailableBuffer(), record.Put, e.Key, e.Value))
		}
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, out.Flush()
}

// batchPlan is what a batch comes to.
type batchPlan struct {
	offsets []uint64 // in the batch, of the records that change something
	size    uint64   // of those
	keys    uint64   // in the table afterwards
	steps   uint64   // the longest search
}

func (t *Table) apply(ctx context.Context, records []byte, count int) error {
	batch := record.Log{Bytes: records}
	var plan batchPlan
	var plannedAt uint64
	return t.write(ctx, func(w *writer) (err error) {
		// A plan outlasts the wait for a job, unless another write came between.
		if plan.offsets == nil || plannedAt != w.written {
			if plan, err = w.planBatch(ctx, batch, count); err != nil {
				return err
			}
			plannedAt = w.written
		}
		if w.header.crowded(plan.steps) {
			plan.offsets = nil
			return w.needJob(ctx, w.header.Capacity, true)
		}
		return w.commitBatch(ctx, batch, plan)
	})
}

func (w *writer) commitBatch(ctx context.Context, batch record.Log, plan batchPlan) error {
	if len(plan.offsets) == 0 {
		return nil
	}
	for v := (*view)(nil); v != w.view; {
		v = w.view
		if err := w.makeRoom(ctx, plan.keys, 0, record.BatchSize+plan.size); err != nil {
			return err
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}

	w.halfWritten = true
	end := w.append(w.totals.end, record.Batch, nil, binary.LittleEndian.AppendUint64(nil, plan.size))
	// Deletes go first, so that the keys never outnumber the capacity.
	for _, op := range [...]record.Op{record.Delete, record.Put} {
		for _, offset := range plan.offsets {
			if b, shape := batch.At(offset, false); shape.Op == op {
				end = w.append(end, op, shape.Key(b), shape.Value(b))
			}
		}
	}
	w.view.board.batching().Store(1)
	w.view.board.logged().Store(end)
	if err := w.keyMap.replay(context.Background(), &w.totals, end, end); err != nil {
		return err
	}
	w.settle()
	w.view.board.batching().Store(0)
	return nil
}

// planBatch keeps the last record for each key, unless it deletes an absent one.
// It gives up as soon as a search is too long for the hash to be kept.
func (w *writer) planBatch(ctx context.Context, batch record.Log, count int) (plan batchPlan, err error) {
	if err := checkLogSize(w.view.Path, uint64(len(batch.Bytes))); err != nil {
		return plan, err
	}
	last := w.keyMap
	last.log, last.check, last.slots = batch, false, make([]cpu.Word, probe.Count(uint64(count)))
	last.slots.Reset()
	var m match
	var distinct uint64
	for offset := uint64(0); offset < uint64(len(batch.Bytes)); {
		b, shape := batch.At(offset, false)
		if shape.Op == 0 {
			return plan, errs.Named(w.view.Path, errors.New("the batch changed while it was being applied"))
		}
		if err := last.find(&m, shape.Key(b), last.hasher.Sum(shape.Key(b))); err != nil {
			return plan, err
		}
		if plan.steps = max(plan.steps, m.cursor.Steps); w.header.crowded(plan.steps) {
			return plan, nil
		}
		if !m.found() {
			distinct++
		}
		last.slots.Set(m.cursor, offset)
		offset += uint64(shape.Size)
	}
	s := snapshot{end: uint64(len(batch.Bytes))}
	if err := cmp.Or(ctx.Err(), s.collect(&last, distinct)); err != nil {
		return plan, err
	}

	plan.keys, plan.offsets = w.totals.keys, make([]uint64, 0, distinct)
	next := s.offsets.Ascending()
	for offset, ok := next(); ok; offset, ok = next() {
		b, shape := batch.At(offset, false)
		if err := w.keyMap.find(&m, shape.Key(b), w.keyMap.hasher.Sum(shape.Key(b))); err != nil {
			return plan, err
		}
		plan.steps = max(plan.steps, m.cursor.Steps)
		switch {
		case shape.Op == record.Delete && !m.found():
			continue
		case shape.Op == record.Delete:
			plan.keys--
		case !m.found():
			plan.keys++
		}
		plan.offsets, plan.size = append(plan.offsets, offset), plan.size+uint64(shape.Size)
	}
	return plan, nil
}
