package table

import (
	"bytes"
	"context"
	"errors"

	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Change puts or deletes one key, whose lengths are within the limits. If previous is not nil, it
// gets a copy of the old value. found holds only then, or for a delete. This file has the steps in their order.
func (t *Table) Change(asked *record.Change, previous *[]byte) (found bool, err error) {
	var now tablefile.Moment
	aim := t.current.Load().Aim(asked.Key)
	err = t.write(context.Background(), &now, func(w *writer) error {
		x := tablefile.Write{Change: *asked} // each try resolves it anew
		x.Change.Resolve(w.fallback(asked.Op, &now))
		if err := w.core.editor.Begin(&x, aim); err != nil {
			return err
		}
		if previous != nil || asked.Op == record.Delete {
			found = w.core.editor.View.Present(x.Match.Record, &now)
		}
		if previous != nil {
			if *previous = nil; found {
				*previous = bytes.Clone(x.Match.Value())
			}
		}
		return w.change(&x, &now, false)
	})
	if err != nil && previous != nil {
		*previous = nil
	}
	return found && err == nil, err
}

// fallback returns the deadline of a put that names none.
func (w *writer) fallback(op record.Op, now *tablefile.Moment) record.Deadline {
	if ttl := w.core.opts.TTL; ttl > 0 && op == record.Put {
		return w.core.editor.View.Now(now).After(ttl)
	}
	return record.Never
}

// write runs fn under the lock as one write of the caller's, durable on return if the options ask
// for that. fn may run many times, so it must change nothing until it commits.
func (t *Table) write(ctx context.Context, now *tablefile.Moment, fn func(w *writer) error) error {
	w := t.writer
	if w == nil {
		return t.errNoWriter()
	}
	c := &w.core
	var upTo, size, owed, freed uint64
	var j *job
	var help record.Deadline // the time to reap by, if the reaper needs help
	for {
		err := w.attempt(ctx, func() error {
			e := c.editor
			start := e.Totals.End
			err := fn(w)
			if upTo, size, j = c.writes, e.Totals.End-start, w.jobs.running.Load(); j != nil && size > 0 {
				owed = j.pace.owed(e.Totals)
			}
			if err != nil {
				freed = w.reaper.progress()
			}
			if w.reaperBehind {
				w.reaperBehind, help = false, e.View.Now(now)
			}
			return err
		})
		if err == nil {
			break
		} else if !w.reaper.makeWay(ctx, err, freed, now) {
			return err
		}
	}
	if owed > 0 {
		j.holdBack(&w.background, owed, size)
	}
	for spans := 0; help != 0 && spans < 2; spans++ { // two for the one that was written, so that it gains
		_, _ = w.reaper.reapSpan(ctx, help) // the write has succeeded, and the reaper tries again
	}
	if t.opts.SyncWrites {
		return w.flusher.flush(upTo, true)
	}
	return nil
}

// attempt runs fn under the lock. If fn must wait for other work, it is run again after that.
func (w *writer) attempt(ctx context.Context, fn func() error) error {
	for {
		err := w.core.locked(fn)
		if err == nil {
			return nil
		}
		wait, ok := errors.AsType[mustWait](err)
		if !ok {
			return err
		}
		if err := w.jobs.complete(ctx, wait); err != nil {
			return err
		}
	}
}

// demand is what a write needs.
type demand struct {
	tablefile.Effect
	// reaping is set for the reaper's deletes. They leave the reserve alone, since a job can drop
	// expired keys without a record for each, and that job needs the reserve.
	reaping bool
}

func (d *demand) mayUseReserve() bool { return d.Puts == 0 && !d.reaping }

// change makes a write whose key has been searched for.
func (w *writer) change(x *tablefile.Write, now *tablefile.Moment, reaping bool) error {
	if !x.Match.Found() && x.Change.Op == record.Delete {
		return nil
	}
	d := demand{reaping: reaping}
	if err := w.prepare(x, &d); err != nil {
		return err
	}
	return w.commit(&d, now, func() error { return w.core.editor.Commit(x) })
}

// prepare is makeRoom for one write, whose effect it puts in d. It keeps the write's match valid.
func (w *writer) prepare(x *tablefile.Write, d *demand) error {
	e := w.core.editor
	v := e.View
	d.Effect = e.NoEffect()
	d.Add(&x.Change, &x.Match)
	if err := w.makeRoom(context.Background(), d, []uint64{x.Match.Cursor.Index}); err != nil || e.View == v {
		return err
	}
	return e.Find(&x.Match, x.Change.Key) // it may point into a mapping that has gone
}

// makeRoom does all that can fail harmlessly before a write, which will store to some slots.
// It may change the view.
func (w *writer) makeRoom(ctx context.Context, f *demand, slots []uint64) error {
	c := &w.core
	if err := w.jobs.admit(ctx, &f.Effect); err != nil {
		return err
	}
	if err := c.begin(); err != nil {
		return err
	}
	if w.budget.bounded() && !ended(w.space.tidied) { // a dead writer's draft counts too
		return mustWait{done: w.space.tidied}
	}
	if err := w.space.ensure(f); err != nil {
		return w.jobs.makeSpace(ctx, &f.Effect, err)
	}
	if f.Earliest != record.Never {
		if err := c.upgrade(tablefile.DeadlineVersion); err != nil {
			return err
		}
	}
	w.pages.willWrite(c.editor.Totals.End+f.Size, w.space.marginEnd, slots)
	return nil
}

// commit makes a write for which there is room, and starts whatever work that has made due.
func (w *writer) commit(f *demand, now *tablefile.Moment, write func() error) error {
	c := &w.core
	before := c.editor.Totals
	c.state = midWrite
	if err := write(); err != nil {
		return err
	}
	c.state = writing
	c.writes++
	if f.Earliest != record.Never && w.reaper.note(span{f.Earliest, before.End, c.editor.Totals.End}, now) {
		w.reaperBehind = true
	}
	w.flusher.startIfDue()
	w.jobs.startIfDue(f.Keys > before.Keys)
	return nil
}
