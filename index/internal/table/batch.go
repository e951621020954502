package table

import (
	"bufio"
	"context"
	"errors"
	"io"
	"iter"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Apply makes count records, which are not yet sealed, one write.
func (t *Table) Apply(ctx context.Context, records []byte, count int) error {
	var now tablefile.Moment
	var plan *tablefile.BatchPlan
	var plannedAt uint64
	return t.write(ctx, &now, func(w *writer) (err error) {
		c, e := &w.core, w.core.editor
		// A plan outlasts the wait for a job, unless another write came between.
		if plan == nil || plannedAt != c.writes {
			if plan, err = e.PlanBatch(ctx, records, count, w.fallback(record.Put, &now)); err != nil {
				return err
			}
			plannedAt = c.writes
		}
		if e.Header.Crowded(plan.Steps) {
			plan = nil
			return w.jobs.need(ctx, request{rehash: true})
		}
		if plan.Size == 0 {
			return nil
		}
		d := demand{Effect: plan.Effect}
		if err = w.makeRoom(ctx, &d, plan.Slots); err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		return w.commit(&d, &now, func() error { return e.CommitBatch(plan) })
	})
}

// Load makes all changes, whose lengths are within the limits, as one batch.
func (t *Table) Load(ctx context.Context, changes iter.Seq2[record.Change, error]) (err error) {
	if t.writer == nil {
		return t.errNoWriter()
	}
	s := &scratch{ctx: ctx, table: t}
	err = t.writer.core.locked(func() (err error) {
		s.file, err = t.file.Place().Scratch()
		return err
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()

	count, err := writeBatch(ctx, s, changes)
	if err != nil || count == 0 {
		return err
	}
	m, err := mapped.Whole(s.file)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, m.Close()) }()
	return t.Apply(ctx, m.Bytes(), count)
}

func writeBatch(ctx context.Context, to io.Writer, changes iter.Seq2[record.Change, error]) (count int, err error) {
	out := bufio.NewWriterSize(to, 256<<10)
	for c, err := range changes {
		if err == nil && count%256 == 0 {
			err = ctx.Err()
		}
		if err == nil {
			_, err = out.Write(c.AppendTo(out.AvailableBuffer()))
		}
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, out.Flush()
}

// scratch is the temporary file of a load, which counts towards MaxBytes.
type scratch struct {
	ctx     context.Context
	table   *Table
	file    *file.File
	size    uint64
	claimed uint64 // of the budget
}

func (s *scratch) Write(p []byte) (int, error) {
	if s.table.opts.MaxBytes > 0 {
		if err := s.claim(format.RoundUp(s.size+uint64(len(p)), tablefile.BlockSize) - s.claimed); err != nil {
			return 0, err
		}
	}
	n, err := s.file.WriteAt(p, int64(s.size))
	s.size += uint64(n)
	return n, err
}

// claim asks for room as a put of that size would.
func (s *scratch) claim(size uint64) error {
	return s.table.write(s.ctx, new(tablefile.Moment), func(w *writer) error {
		if j := w.jobs.running.Load(); j != nil { // which has shared out all the room
			return mustWait{done: j.done}
		}
		f := w.core.editor.NoEffect()
		f.Size, f.Puts = size, 1
		if err := w.jobs.admit(s.ctx, &f); err != nil {
			return err
		}
		s.claimed, w.budget.scratch = s.claimed+size, w.budget.scratch+size
		w.space.fitCeiling()
		return nil
	})
}

func (s *scratch) close() error {
	err := s.file.Close()
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	s.table.writer.budget.scratch -= s.claimed
	return err
}
