package table

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// This file says whether a write may go ahead, must wait for a job, or is refused.

// admit returns nil if a write needs no job to end first.
func (r *jobRunner) admit(ctx context.Context, f *tablefile.Effect) error {
	e, j := r.core.editor, r.running.Load()
	h := &e.Header
	if j != nil && r.obstructs(j, f) {
		return mustWait{done: j.done} // its outcome decides
	}
	switch {
	case f.Keys > h.Capacity && (!h.AutoGrow || f.Keys > tablefile.MaxCapacity):
		return tablefile.ErrFull(e.View.Path, f.Keys, h.Capacity)
	case f.Keys > h.Capacity:
		return r.grow(ctx, f)
	case h.Crowded(f.Steps):
		return r.need(ctx, request{rehash: true})
	}
	if r.budget.bounded() {
		if err := r.keepBound(ctx, f); err != nil {
			return err
		}
	}
	if j != nil {
		j.puts += f.Puts
	} else if r.worthCompacting() && f.Size+copySize(h.Capacity, f.Live) > r.budget.room() {
		return r.compactFirst() // after this write it may be too late
	}
	return nil
}

// compactFirst starts a compaction that would help a write, and returns mustWait for it. It returns nil
// if none may start. The job runs in the background, so that its failure is not the write's.
func (r *jobRunner) compactFirst() error {
	if r.background.stopped || r.held(holdHelpful) {
		return nil
	}
	j, err := r.newJob(context.Background(), request{})
	if r.start(j); err != nil {
		return nil // the write may fit even so
	}
	return mustWait{done: j.done}
}

// obstructs reports whether a write would take more keys or room than a job has left for it.
func (r *jobRunner) obstructs(j *job, f *tablefile.Effect) bool {
	e := r.core.editor
	if e.Totals.End+f.Size > r.budget.logLimit {
		return true
	}
	if j.pace.over { // the table is in the new file
		return false
	}
	capacity := e.Header.Capacity
	if f.Keys > capacity {
		return j.settings.Capacity != capacity || j.selects() || j.clear
	}
	return min(f.Keys, j.kept+j.puts+f.Puts) > j.settings.Capacity
}

// grow is for a write that needs more than the capacity.
func (r *jobRunner) grow(ctx context.Context, f *tablefile.Effect) error {
	if size := copySize(leastCapacity(f.Keys), f.Live); size > r.budget.mostLive() {
		return r.budget.errLive(size)
	}
	err := r.need(ctx, request{keys: f.Keys, live: f.Live})
	if outOfRoom(err) && r.worthCompacting() { // which makes room for the larger file
		return cmp.Or(r.compactFirst(), err)
	}
	return err
}

// keepBound keeps the rule that the comment on budget gives.
func (r *jobRunner) keepBound(ctx context.Context, f *tablefile.Effect) error {
	e, b := r.core.editor, r.budget
	size := copySize(e.Header.Capacity, f.Live)
	if f.Live > e.Totals.Live() && size > b.mostLive() {
		fewer := shrunk(&e.Header, f.Keys)
		if copySize(fewer, f.Live) > b.mostLive() || e.Totals.Keys > fewer || r.core.opts.NoAutoCompact {
			return b.errLive(size)
		}
		return r.need(ctx, request{capacity: fewer}) // only empty slots are in the way
	}
	need := b.used() + f.Size + size + b.scratch
	if need <= b.most || f.Puts == 0 && b.bound() == unlimited {
		return nil
	}
	var wait error
	if j := r.running.Load(); j != nil && b.bound() != unlimited {
		return nil // a job has its own limit
	} else if j != nil {
		wait = mustWait{done: j.done}
	} else if less(need, e.Totals.Dead) <= b.most && r.canCompact() || r.worthCompacting() {
		wait = r.compactFirst()
	}
	if f.Puts == 0 {
		return wait
	}
	return cmp.Or(wait, b.errBound(need))
}

// makeSpace follows a write's failure to extend the file. It returns mustWait if some work may help.
func (r *jobRunner) makeSpace(ctx context.Context, f *tablefile.Effect, err error) error {
	switch j := r.running.Load(); {
	case j != nil:
		return mustWait{done: j.done} // either outcome frees one of the two files
	case !ended(r.space.tidied):
		return mustWait{done: r.space.tidied}
	case !file.NoSpace(err):
		return err
	case r.worthCompacting():
		return cmp.Or(r.compactFirst(), err)
	case f.Puts == 0 && !r.core.opts.NoAutoCompact && r.core.expiredBy(new(tablefile.Moment)) != 0:
		return r.need(ctx, request{}) // which may fit without the expired keys
	}
	return r.awaitSpace(err)
}

// awaitSpace returns err, unless idle readers are about to let go of a file that a job has replaced.
func (r *jobRunner) awaitSpace(err error) error {
	if file.NoSpace(err) && r.budget.disk < r.freedDisk && r.background.now().Before(r.freedBy) {
		return mustWait{nap: 20 * time.Millisecond}
	}
	return err
}

func isWait(err error) bool {
	_, ok := errors.AsType[mustWait](err)
	return ok
}
