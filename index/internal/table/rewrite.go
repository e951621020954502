package table

import (
	"errors"
	"math"

	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// rewrite is the work of a job: it copies the live records to a new file while writes go
// on, then the log that those have added, and renames the file into place. Its own fields
// belong to the goroutine that runs it.
type rewrite struct {
	jobs *jobRunner
	core *core
	job  *job

	snapshot   *tablefile.Snapshot
	now        tablefile.Moment
	dropped    uint64 // live keys that the draft lacks, unless they have been written since
	draft      *draft.Draft
	deadlines  *deadlines // of the draft
	copied     uint64     // the draft has the table's log up to here
	writes     uint64     // which is so many writes
	unreported uint64
}

// errNothingToDrop spares a DeleteFunc that matches nothing the rest of its job.
var errNothingToDrop = errors.New("nothing to drop")

// run has the steps in their order, as docs/durability.md tells them.
func (r *rewrite) run() error {
	if err := r.jobs.background.await(r.job.ctx, r.jobs.space.tidied); err != nil { // for the room
		return err
	}
	if err := r.core.locked(r.core.begin); err != nil { // the board is about to change
		return err
	}
	err := r.withTable(r.copyLive)
	if errors.Is(err, errNothingToDrop) {
		return nil
	} else if err == nil {
		err = r.draft.Sync()
	}
	if err == nil && r.draft.Windows > 1 {
		err = r.catchUpBySweeps()
	}
	if err == nil {
		err = r.catchUp()
	}
	var old *leftView
	if err == nil {
		old, err = r.takeOver()
	}
	if old != nil {
		old.close()
	} else if r.draft != nil {
		err = errors.Join(err, r.draft.Discard())
	}
	return err
}

// report notes so much work done, and says whether to go on. Zero marks the end of a step.
func (r *rewrite) report(bytes uint64) error {
	if r.unreported += bytes; r.unreported < r.core.opts.tuning.yieldEvery && bytes > 0 {
		return nil
	}
	r.job.pace.done.Add(r.unreported)
	r.unreported = 0
	r.jobs.background.yield()
	return r.job.ctx.Err()
}

// withTable runs fn, without the lock, on the table as it is between two writes.
func (r *rewrite) withTable(fn func(v *tablefile.View, t tablefile.Totals) error) error {
	var v *tablefile.View
	var t tablefile.Totals
	err := r.core.locked(func() error {
		v, t, r.writes = r.core.editor.View, r.core.editor.Totals, r.core.writes
		return nil
	})
	if err != nil {
		return err
	}
	r.jobs.background.yield()
	p := v.TryPin()
	if p == nil { // the log has just outgrown that mapping
		return r.withTable(fn)
	}
	return v.Run(p, func(v *tablefile.View) error { return fn(v, t) })
}

// copyLive makes a draft of the records that were live when the job started, but for some that a
// write has ended since. The log from there on makes up for those.
func (r *rewrite) copyLive(v *tablefile.View, _ tablefile.Totals) (err error) {
	defer func() {
		if r.snapshot != nil {
			r.snapshot.Release()
		}
	}()
	chosen, err := r.choose(v)
	if err != nil {
		return err
	}
	opts := &r.core.opts
	r.dropped, r.deadlines = chosen.dropped, newDeadlines()
	r.draft, err = draft.New(v.File.Place(), r.job.settings, chosen.records, draft.Options{
		Mapping: opts.Mapping, Report: r.report, LogSize: chosen.size,
		Timed:   func(from, to uint64, due record.Deadline) { r.deadlines.note(span{due, from, to}) },
		Windows: opts.tuning.windowsFor(r.job.settings.Capacity), SyncPiece: opts.tuning.syncPiece,
	})
	return err
}

// catchUpBySweeps does most of catchUp's work, so that the new slots are not all dirty for
// long. A sweep takes a while however little it has to apply, so writes are slowed for each.
func (r *rewrite) catchUpBySweeps() error {
	for last, more := uint64(math.MaxUint64), true; more; {
		err := r.withTable(func(v *tablefile.View, t tablefile.Totals) error {
			behind := t.End - r.copied
			r.job.pace.resetLead(t.End)
			if more = behind >= r.core.opts.tuning.shortestSweep && behind <= last/2; !more {
				return nil
			}
			last = behind
			return r.copyLog(v, t.End, r.draft.Windows)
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
		err := r.withTable(func(v *tablefile.View, t tablefile.Totals) error { return r.copyLog(v, t.End, 1) })
		if err == nil {
			err = r.report(0)
		}
		if err != nil || r.copied-from <= r.core.opts.tuning.lastStretch {
			return err
		}
	}
}

func (r *rewrite) copyLog(v *tablefile.View, end, windows uint64) error {
	from := r.copied
	r.copied = end
	return r.draft.Extend(v, from, end, windows)
}

// takeOver makes the draft the table, and returns the old file if it has done so.
//
// Until the new name is durable a power cut may leave either file. So no Sync may return
// from the moment that the draft has all that was synced. Writes need not wait for that.
func (r *rewrite) takeOver() (old *leftView, err error) {
	c := r.core
	if err := r.jobs.background.await(r.job.ctx, r.jobs.flusher.turn); err != nil {
		return nil, err
	}
	defer r.jobs.flusher.turn.end()
	if err := r.catchUp(); err != nil {
		return nil, err
	}
	if err := r.draft.SyncLog(); err != nil {
		return nil, err
	}
	durable := r.writes

	for old == nil {
		if err := r.catchUp(); err != nil {
			return nil, err
		}
		var version uint32
		var unmapped chan struct{}
		err := c.locked(func() (err error) {
			// An outgrown view would keep the old file's blocks, and on Windows the file itself.
			version, unmapped = c.editor.Header.Version, r.jobs.space.unmapped
			if version == r.draft.Version() && ended(unmapped) {
				old, err = r.swap()
			}
			return err
		})
		if err == nil && old == nil && version != r.draft.Version() { // the table has been given its first deadline
			err = r.draft.Upgrade(version)
		}
		if err != nil {
			return old, err
		}
		r.jobs.background.waitFor(unmapped)
	}
	r.jobs.background.yield()
	err = r.draft.File.SyncDir()

	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		return old, c.fail(err)
	}
	r.jobs.flusher.durable = durable
	return old, nil
}

// swap is all of a rewrite that writes wait for. It does nothing if much is left to copy.
func (r *rewrite) swap() (*leftView, error) {
	c, d := r.core, r.draft
	v, t := c.editor.View, c.editor.Totals
	if t.End-r.copied > c.opts.tuning.lastStretch {
		return nil, nil
	}
	d.Report = tablefile.ReportNothing
	if err := r.copyLog(v, t.End, 1); err != nil {
		return nil, err
	}
	keys := d.Totals().Keys
	if keys > t.Keys || keys+r.dropped < t.Keys {
		return nil, v.BadCount(keys, t.Keys)
	}
	next := d.HandOver()
	if replaced, err := v.File.Replaced(); replaced || err != nil {
		// The rename would destroy what is there now, or leave this table behind.
		return nil, errors.Join(errs.Named(v.Path, errors.New("the table was moved or replaced while open for writing")), err)
	}
	if err := c.rename(d.File); err != nil {
		return nil, err
	}
	old := leave(v)
	old.file, c.editor, c.deadlines = v.File, next, r.deadlines
	c.show()
	r.job.pace.over, r.job.removed = true, t.Keys-keys
	if r.job.removed > 0 {
		c.writes++ // what was planned for the old keys no longer holds
	}
	r.jobs.tookOver(t.End, v.LogOffset+t.End)
	return old, nil
}
