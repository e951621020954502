package table

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// job is a growth or a compaction under way; a writer has at most one. This file says
// when one starts and who waits for it, rewrite.go what it does, and pace.go how writes
// are kept from outrunning it.
type job struct {
	header header // of the new file
	pace   pace
	// overdue is set if the job was already due when the table was opened. Close finishes
	// such a job, or a table whose writers never stay long would never get one.
	overdue bool

	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
}

// A failed job is not tried again unasked for a time that doubles between these.
const (
	firstRetry = time.Second
	lastRetry  = 5 * time.Minute
)

// Compact rewrites the table without its dead records.
func (t *Table) Compact(ctx context.Context) error { return t.Resize(ctx, 0) }

// Resize is like Compact, and also sets the capacity, unless that is zero. It is within the limits.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	for {
		err := t.locked(func(w *writer) error {
			if capacity > 0 && w.totals.keys > uint64(capacity) {
				return errFull(w.view.Path, w.totals.keys, uint64(capacity))
			}
			return w.needJob(ctx, cmp.Or(uint64(capacity), w.header.Capacity), false)
		})
		need, ok := errors.AsType[mustWait](err)
		if !ok {
			return err
		}
		if err := t.writer.complete(ctx, need); err != nil || need.ours != nil {
			return err
		}
	}
}

// mustWait is the error of a call that must give up the lock, wait for some work and try
// again. It never reaches the caller.
type mustWait struct {
	done chan struct{} // is closed when another has done the work
	ours *job          // or else the call has made this job, and must run it
}

func (mustWait) Error() string { return "other work must come first" }

// needJob returns mustWait for the job under way, or else for a new one.
func (w *writer) needJob(ctx context.Context, capacity uint64, toUniversal bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if j := w.job.Load(); j != nil {
		return mustWait{done: j.done}
	}
	if w.closing {
		return errs.ErrClosed
	}
	if err := w.begin(); err != nil { // the board is about to change
		return err
	}
	return mustWait{ours: w.newJob(ctx, capacity, toUniversal)}
}

// complete runs a job or waits for it. The failure of another's job is not the caller's.
func (w *writer) complete(ctx context.Context, need mustWait) error {
	if need.ours != nil {
		return w.run(need.ours)
	}
	return tasks.await(ctx, need.done)
}

func (w *writer) newJob(ctx context.Context, capacity uint64, toUniversal bool) *job {
	family, seed := w.header.Family, w.header.Seed
	if toUniversal {
		family, seed = format.Universal, 0
	}
	j := &job{header: newHeader(family, seed, capacity, w.header.AutoGrow), done: make(chan struct{})}
	j.ctx, j.cancel = context.WithCancel(ctx)
	j.pace.start(&w.header, &j.header, w.totals)
	w.job.Store(j)
	return j
}

// growAt returns the number of keys past which a table starts to grow. The rest of its
// capacity takes the writes that come meanwhile.
func (h *header) growAt() uint64 {
	if !h.AutoGrow || h.Capacity == MaxCapacity {
		return math.MaxUint64
	}
	return h.Capacity - h.Capacity/4
}

// capacityFor doubles the capacity until so many keys call for no growth.
func (h header) capacityFor(keys uint64) uint64 {
	for keys > h.growAt() {
		h.Capacity = min(2*h.Capacity, MaxCapacity)
	}
	return h.Capacity
}

func (w *writer) compactionDue() bool {
	// Compaction rewrites the slots too, so it has to free more than a trifle.
	t := &w.totals
	return t.dead > t.end/2 && t.dead >= max(1<<20, 2*uint64(len(w.view.slots))) && !w.reader.opts.NoAutoCompact
}

// startJob starts a job in the background, for a table of so many keys.
func (w *writer) startJob(keys uint64) {
	if w.closing || time.Now().Before(w.retryAt) {
		return
	}
	j := w.newJob(context.Background(), w.header.capacityFor(keys), false)
	j.overdue = w.overdue
	w.inBackground(func() { _ = w.run(j) }) // Info has the error
}

// run does a job on the calling goroutine, which holds no lock.
func (w *writer) run(j *job) error {
	err := (&rewrite{writer: w, job: j}).run()
	canceled := j.ctx.Err() != nil && errors.Is(err, j.ctx.Err())
	j.cancel()

	w.reader.mu.Lock()
	defer w.reader.mu.Unlock()
	defer close(j.done)
	defer w.job.Store(nil)
	switch {
	case err == nil:
		w.retryAt, w.retryAfter = time.Time{}, 0
		w.history.succeeded()
	case canceled && w.closing:
		return errs.ErrClosed
	case !canceled:
		w.retryAfter = min(max(2*w.retryAfter, firstRetry), lastRetry)
		w.retryAt = time.Now().Add(w.retryAfter)
		w.history.failed(err)
	}
	return err
}
