package table

import (
	"errors"
	"math"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
)

// lastStretch is the most log that a rewrite copies while writes wait. Tests lower it.
var lastStretch uint64 = 512 << 10

// yieldEvery is how many bytes of work a rewrite does between yields. Tests lower it.
var yieldEvery uint64 = 64 << 10

// rewrite is the work of a job: it copies the live records to a new file while writes go
// on, then the log that those have added, and renames the file into place.
type rewrite struct {
	writer *writer
	job    *job
	draft  *draft

	copied  uint64 // the draft has the table's log up to here
	written uint64 // which is so many writes

	unreported uint64
}

// run has the steps in their order, as docs/durability.md tells them.
func (r *rewrite) run() (err error) {
	w := r.writer
	if err := tasks.await(r.job.ctx, w.tidied); err != nil { // for the room
		return err
	}
	var at file.Place
	if err := w.locked(func(w *writer) error { at = w.view.file.Place(); return nil }); err != nil {
		return err
	}
	if r.draft, err = newDraft(at, r.job.header, r.copyLive); err != nil {
		return err
	}
	if err = r.syncDraft(); err == nil && r.draft.windows > 1 {
		err = r.catchUpBySweeps()
	}
	if err == nil {
		err = r.catchUp()
	}
	var old *retiring
	if err == nil {
		old, err = r.takeOver()
	}
	if old == nil {
		return errors.Join(err, r.draft.discard())
	}
	old.close()
	return err
}

// report notes so much work done, and says whether to go on. Zero marks the end of a step.
func (r *rewrite) report(bytes uint64) error {
	if r.unreported += bytes; r.unreported < yieldEvery && bytes > 0 {
		return nil
	}
	r.job.pace.done.Add(r.unreported)
	r.unreported = 0
	tasks.yield()
	return r.job.ctx.Err()
}

// withTable runs fn, without the lock, on the table as it is between two writes.
func (r *rewrite) withTable(fn func(v *view, t totals) error) error {
	var v *view
	var t totals
	err := r.writer.locked(func(w *writer) error {
		v, t, r.written = w.view, w.totals, w.written
		return nil
	})
	if err != nil {
		return err
	}
	tasks.yield()
	p := v.TryPin()
	if p == nil { // the log has just outgrown that mapping
		return r.withTable(fn)
	}
	return v.run(p, func(v *view) error { return fn(v, t) })
}

// copyLive copies the records that are live now, but for some that a write ends
// meanwhile. The log from here on makes up for those.
func (r *rewrite) copyLive(d *draft) error {
	d.report, d.windows = r.report, windowsFor(d.header.Capacity)
	return r.withTable(func(v *view, t totals) error {
		r.copied = t.end
		live, err := r.liveRecords(v, t)
		if err != nil {
			return err
		}
		if err := d.fill(live); err != nil || d.windows == 1 {
			return err
		}
		if err := d.makeRoom(d.header.Synced, r.writer.reader.opts); err != nil {
			return err
		}
		return d.sweep(d.header.Synced)
	})
}

func (r *rewrite) liveRecords(v *view, t totals) (mapped.Source, error) {
	s := &snapshot{view: v, keyMap: v.forScan(), end: t.end}
	if t.dead > 0 {
		return s.source(r.job.ctx), s.gather(&s.keyMap, t.keys, r.report)
	}
	// As when a table is first filled: the slots have nothing to add.
	return func(add func(key, value []byte) error) error {
		return s.keyMap.walk(0, t.end, func(_ uint64, b []byte, shape record.Shape) error { return add(shape.Key(b), shape.Value(b)) })
	}, nil
}

// syncDraft makes the draft a durable table. It is unclean, so its slots need no later sync.
func (r *rewrite) syncDraft() error {
	d := r.draft
	d.header.Clean = false
	if err := d.writeHeaders(); err != nil {
		return err
	}
	if err := d.syncSlots(0, d.header.logOffset(), r.report); err != nil {
		return err
	}
	if err := d.file.Sync(); err != nil {
		return err
	}
	return d.file.Announce()
}

// catchUpBySweeps does most of catchUp's work, so that the new slots are not all dirty for
// long. A sweep takes a while however little it has to apply, so writes are slowed for each.
func (r *rewrite) catchUpBySweeps() error {
	for last, more := uint64(math.MaxUint64), true; more; {
		err := r.withTable(func(v *view, t totals) error {
			from := r.copied
			r.job.pace.forfeitLead(t.end)
			if more = t.end-from >= shortestSweep && t.end-from <= last/2; !more {
				return nil
			}
			c := v.forScan()
			last, r.copied = t.end-from, t.end
			return r.draft.extendBySweeps(&c, from, t.end, r.writer.reader.opts)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// catchUp copies the log as it is now, and again until little is added meanwhile.
func (r *rewrite) catchUp() error {
	for {
		from := r.copied
		err := r.withTable(func(v *view, t totals) error { return r.copyLog(v, t.end) })
		if err == nil {
			err = r.report(0)
		}
		if err != nil || r.copied-from <= lastStretch {
			return err
		}
	}
}

func (r *rewrite) copyLog(v *view, end uint64) error {
	c := v.forScan()
	err := r.draft.extend(&c, r.copied, end, r.writer.reader.opts)
	r.copied = end
	return err
}

// takeOver makes the draft the table, and returns the old file if it has done so.
//
// Until the new name is durable a power cut may leave either file. So no Sync may return
// from the moment that the draft has all that was synced. Writes need not wait for that.
func (r *rewrite) takeOver() (old *retiring, err error) {
	w, d := r.writer, r.draft
	if err := tasks.await(r.job.ctx, w.flushing); err != nil {
		return nil, err
	}
	defer w.endFlush()
	if err := r.catchUp(); err != nil {
		return nil, err
	}
	if err := d.view.mapping.Sync(d.view.span(d.header.Synced, d.totals.end)); err != nil {
		return nil, err
	}
	d.header.Synced = d.totals.end
	durable := r.written

	for old == nil {
		if err := r.catchUp(); err != nil {
			return nil, err
		}
		if err := w.locked(func(*writer) (err error) { old, err = r.swap(); return err }); err != nil {
			return old, err
		}
	}
	tasks.yield()
	err = d.file.SyncDir()

	w.reader.mu.Lock()
	defer w.reader.mu.Unlock()
	if err != nil {
		return old, w.fail(err)
	}
	w.durable = durable
	return old, nil
}

// swap is all of a rewrite that writes wait for. It does nothing if much is left to copy.
func (r *rewrite) swap() (*retiring, error) {
	w, d := r.writer, r.draft
	if w.totals.end-r.copied > lastStretch {
		return nil, nil
	}
	d.report = reportNothing
	if err := r.copyLog(w.view, w.totals.end); err != nil {
		return nil, err
	}
	if d.totals.keys != w.totals.keys {
		return nil, w.keyMap.badCount(d.totals.keys, w.totals.keys)
	}
	v := d.view
	v.live, v.header, v.totals = true, d.header, d.totals
	v.board.restore(&d.header, d.totals)
	d.prover.start(v, &d.header, d.totals)
	if err := w.replaceWith(d.file); err != nil {
		return nil, err
	}
	old := retire(w.view)
	old.file = w.view.file
	w.adopt(v)
	w.prover, r.job.pace.over = d.prover, true
	return old, nil
}

// replaceWith renames f over the table.
func (w *writer) replaceWith(f *file.File) error {
	if replaced, err := w.view.file.Replaced(); replaced || err != nil {
		// The rename would destroy what is there now, or leave this table behind.
		return errors.Join(errs.Named(w.view.Path, errors.New("the table was moved or replaced while open for writing")), err)
	}
	return w.rename(f)
}

// renameOverReaders is the rename where they may have the old file open.
func (w *writer) renameOverReaders(f *file.File) error {
	b := w.view.board
	b.warnOfMove()
	err := f.Publish()
	if err != nil {
		b.moving().Store(0)
		b.epoch().Bump()
	}
	return err
}
