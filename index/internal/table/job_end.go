package table

import (
	"errors"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
)

// This file runs a job, and draws the consequences of how it ends.

// tookOver follows the move to a job's file, from one whose log had the given end and whose size is given.
func (r *jobRunner) tookOver(oldEnd, oldSize uint64) {
	b := r.budget
	// The old file takes its room until the job ends, and after that for as long as a reader has it.
	b.logLimit = r.core.editor.Totals.End + b.logLimit - oldEnd
	r.freedBy, r.freedDisk = r.background.now().Add(3*watchEvery), less(r.diskBefore, oldSize/2)
	r.space.reset()
}

// errAbandoned is the outcome of a job whose caller's function has panicked.
var errAbandoned = errors.New("the job was abandoned")

// run does a job on the calling goroutine, which holds no lock.
func (r *jobRunner) run(j *job) (err error) {
	err = errAbandoned
	defer func() { err = r.finish(j, err) }()
	return (&rewrite{jobs: r, core: r.core, job: j}).run()
}

// finish notes the outcome of a job, and starts the next if the writes meanwhile have made one due.
func (r *jobRunner) finish(j *job, err error) error {
	canceled := j.ctx.Err() != nil && errors.Is(err, j.ctx.Err()) || errors.Is(err, errAbandoned)
	_, misfitted := errors.AsType[misfit](err)
	j.cancel()

	c := r.core
	c.mu.Lock()
	defer c.mu.Unlock()
	defer close(j.done)
	switch {
	case err == nil:
		r.overdue = false
		r.backoff.succeeded()
		if r.lastError.Store(nil); j.pace.over {
			r.rewrites.Add(1)
		}
	case canceled && r.background.stopped:
		err = errs.ErrClosed
	case canceled:
	case misfitted && j.asked: // the caller has the error
	case misfitted: // only reading the records could show it, so spend a tenth of the time on that
		r.noteFailure(j, err, max(firstRetry, 10*r.background.now().Sub(j.started)))
	default:
		r.noteFailure(j, err, r.backoff.failed())
		r.failures.Add(1)
	}
	r.budget.logLimit = unlimited
	var next *job
	if c.state == writing {
		if r.space.renewReserve(); r.compactionDue() {
			next = r.dueJob()
		}
	}
	r.start(next) // in one step, so that Info shows no gap between the two
	return err
}

func (r *jobRunner) noteFailure(j *job, err error, wait time.Duration) {
	h := holdHelpful
	if j.pace.done.Load() >= 1<<20 {
		h = holdNeeded
	}
	r.holdOff(h, wait)
	if outOfRoom(err) && r.core.state < failed {
		r.backoff.short = r.shortageOf(j.planned)
	}
	r.lastError.Store(&err)
}
