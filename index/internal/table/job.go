package table

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// request says what a job is to do. The zero value is a compaction.
type request struct {
	capacity   uint64 // of the new file; zero leaves it to the job
	keys, live uint64 // that a write will leave, if it is waiting for the table to grow
	rehash     bool   // move to the universal family

	clear bool                         // leave out every record
	drop  func(key, value []byte) bool // leave out some
}

// job is a rewrite of the table under way: job_policy.go says when one is due, admit.go when a write
// waits for one, job_size.go how large its file is, rewrite.go what it does, and pace.go how writes are
// kept from outrunning it.
type job struct {
	request
	settings tablefile.Settings // of the new file
	planned  draftSize
	tooLarge error // says why a job that selects would not fit if it kept every record
	// expiredBy is set if the job leaves out the records that have expired by then.
	expiredBy record.Deadline
	// The new file has at most the keys that the job keeps, and one for each put since it began.
	kept, puts uint64
	removed    uint64 // how many keys the table has lost by it, once it has succeeded
	pace       pace
	// outlastsClose is set if Close finishes the job: because it is short, or was due when the
	// table was opened. A table whose writers never stay long would otherwise never get one.
	outlastsClose bool
	asked         bool // for by the caller of the library
	started       time.Time

	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
}

// selects reports whether the job must read the records to know which it keeps.
func (j *job) selects() bool { return j.drop != nil || j.expiredBy != 0 }

// jobRunner says when a job starts and who waits for it. It runs one at a time.
type jobRunner struct {
	core       *core
	background *background
	budget     *budget
	space      *logSpace
	flusher    *flusher

	overdue bool // a job was due when the file was opened
	backoff backoff

	// Until freedBy, readers elsewhere may be holding a replaced file if the disk is smaller than freedDisk.
	freedBy    time.Time
	freedDisk  uint64
	diskBefore uint64 // the last job made its file

	// Info reads these without the lock.
	running            atomic.Pointer[job]
	rewrites, failures atomic.Int64
	lastError          atomic.Pointer[error]
}

func (r *jobRunner) init(c *core, b *background, budget *budget, s *logSpace, f *flusher) {
	r.core, r.background, r.budget, r.space, r.flusher = c, b, budget, s, f
}

// mustWait is the error of a call that must give up the lock, wait for some work and try
// again. It never reaches the caller.
type mustWait struct {
	done chan struct{} // is closed when another has done the work
	ours *job          // or else the call has made this job, and must run it
	nap  time.Duration // or else another process will do it
}

func (mustWait) Error() string { return "other work must come first" }

// complete runs a job or waits for it. The failure of another's job is not the caller's.
func (r *jobRunner) complete(ctx context.Context, wait mustWait) error {
	switch {
	case wait.ours != nil:
		return r.run(wait.ours)
	case wait.nap > 0:
		r.background.sleep(wait.nap)
		return ctx.Err()
	}
	return r.background.await(ctx, wait.done)
}

// runNow runs a job on the calling goroutine, once no other is under way. It returns how many
// keys the job has removed. ask gives the request, under the lock.
func (r *jobRunner) runNow(ctx context.Context, ask func() request) (removed uint64, err error) {
	for {
		err := r.core.locked(func() error { return r.claim(ctx, ask()) })
		wait, ok := errors.AsType[mustWait](err)
		if !ok {
			return 0, err
		}
		if wait.ours != nil {
			wait.ours.asked = true
		}
		if err := r.complete(ctx, wait); err != nil {
			return 0, err
		} else if wait.ours != nil {
			return wait.ours.removed, nil
		}
	}
}

// need is claim for a write that cannot go on without a job. Repeating a refused write is cheap.
func (r *jobRunner) need(ctx context.Context, req request) error {
	if err := r.lastError.Load(); err != nil && r.running.Load() == nil && r.held(holdNeeded) {
		return r.awaitSpace(*err)
	}
	return r.claim(ctx, req)
}

// claim returns mustWait for the job under way, or else for a new one, or else why there can be none.
func (r *jobRunner) claim(ctx context.Context, req request) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if j := r.running.Load(); j != nil {
		return mustWait{done: j.done}
	}
	if r.background.stopped {
		return errs.ErrClosed
	}
	j, err := r.newJob(ctx, req)
	if err != nil {
		return r.awaitSpace(err)
	}
	if wait := r.awaitSpace(j.tooLarge); isWait(wait) { // once it has read the records, it cannot wait
		j.cancel()
		r.budget.logLimit = unlimited
		return wait
	}
	r.running.Store(j)
	return mustWait{ours: j}
}

// newJob returns a job that the caller must make the running one, or an error if it cannot fit.
func (r *jobRunner) newJob(ctx context.Context, req request) (*job, error) {
	e := r.core.editor
	j := &job{request: req, settings: e.Header.Settings(), kept: e.Totals.Keys, started: r.background.now(), done: make(chan struct{})}
	if j.settings.Seed = e.Header.Seed; req.rehash {
		j.settings.Family, j.settings.Seed = format.Universal, 0
	}
	if !req.clear && req.drop == nil {
		j.expiredBy = r.core.expiredBy(new(tablefile.Moment))
	}
	live := e.Totals.Live()
	if req.clear {
		j.kept, live = 0, 0
	}
	j.pace.start(e.Totals, e.Header.Capacity)
	if j.tooLarge = r.size(j, live); j.tooLarge != nil {
		if !j.selects() {
			return nil, j.tooLarge
		}
		r.budget.logLimit = e.Totals.End // it may fit once it knows what stays, if no write takes the room
	}
	j.ctx, j.cancel = context.WithCancel(ctx)
	return j, nil
}

// startIfDue may start a job in the background. It follows each write. grown says whether that added keys.
func (r *jobRunner) startIfDue(grown bool) {
	if (grown && r.growthDue() || r.compactionDue()) && r.running.Load() == nil {
		r.start(r.dueJob())
	}
}

// start makes j, which may be nil, the running job, and runs it in the background.
func (r *jobRunner) start(j *job) {
	if r.running.Store(j); j != nil {
		r.background.run(func() { _ = r.run(j) }) // Info has the error
	}
}

// dueJob returns the job that is due, unless it may not start yet or would not fit.
func (r *jobRunner) dueJob() *job {
	if r.background.stopped || r.held(holdDue) {
		return nil
	}
	r.budget.measure()
	if !r.compactionDue() && !r.growthPays() {
		r.holdOff(holdDue, firstRetry)
		return nil
	}
	j, err := r.newJob(context.Background(), request{})
	if err != nil {
		r.lastError.Store(&err)
		r.holdOff(holdDue, firstRetry) // which does not double, since a look at the disk is cheap
		return nil
	}
	j.outlastsClose = r.overdue || r.shortCompactionDue()
	return j
}

// finishAtClose runs a short compaction that is due, so that a purge does not leave its space taken.
func (r *jobRunner) finishAtClose() {
	var j *job
	_ = r.core.locked(func() error {
		if r.running.Load() == nil && r.shortCompactionDue() && !r.backoff.failing() {
			if j, _ = r.newJob(context.Background(), request{}); j != nil {
				j.outlastsClose = true
				r.running.Store(j)
			}
		}
		return nil
	})
	if j != nil {
		_ = r.run(j) // the table is no worse if it fails
	}
}

// describe fills in what Info says of jobs.
func (r *jobRunner) describe(info *Info) {
	if j := r.running.Load(); j != nil {
		info.Rewriting, info.Progress = true, j.pace.progress(uint64(info.LogBytes))
	}
	info.Rewrites, info.FailedRewrites = r.rewrites.Load(), r.failures.Load()
	if err := r.lastError.Load(); err != nil {
		info.LastError = *err
	}
}
