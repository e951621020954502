package table

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// This file says when a job is due, and when a write must wait for one.

// growAt returns the number of keys past which a table starts to grow. The rest of its
// capacity takes the writes that come meanwhile.
func growAt(capacity uint64) uint64 {
	if capacity == tablefile.MaxCapacity {
		return math.MaxUint64
	}
	return capacity - capacity/4
}

func (r *jobRunner) growthDue() bool {
	e := r.core.editor
	return e.Header.AutoGrow && e.Totals.Keys > growAt(e.Header.Capacity)
}

// growthPays reports whether growth is due, and has room to add more than a trifle.
func (r *jobRunner) growthPays() bool {
	e := r.core.editor
	now := e.Header.Capacity
	fits := copySize(now, e.Totals.Live()) <= r.budget.utmost() // if not, the job is to say so
	return r.growthDue() && (!fits || r.capacityFor(request{}, e.Totals.Keys, e.Totals.Live()) > now+now/8)
}

// compactionDue goes by the disk as it was last measured.
func (r *jobRunner) compactionDue() bool {
	e := r.core.editor
	dead, live, slots := e.Totals.Dead, e.Totals.Live(), e.View.LogOffset
	// Compaction rewrites the slots too, so it has to free more than a trifle.
	if dead < live/8 || dead < slots/16 || r.core.opts.NoAutoCompact {
		return false
	}
	most := live
	if e.Header.Version >= tablefile.DeadlineVersion { // a cache is always near its next compaction, so its peak is what it needs
		most /= 2
	}
	if dead > most {
		fewer := tablefile.EmptySize(shrunk(&e.Header, e.Totals.Keys))
		if dead >= fewer/4 && dead+slots-fewer >= r.core.opts.tuning.leastGain {
			return true
		}
	}
	// Otherwise start early only if the copy fits now, and soon will not.
	size, room := copySize(e.Header.Capacity, live), r.budget.room()
	return dead >= size/8 && size <= room && room < size+size/4
}

// shortCompactionDue reports whether a compaction is due that Close can afford to wait for.
func (r *jobRunner) shortCompactionDue() bool {
	e := r.core.editor
	return r.compactionDue() && copySize(shrunk(&e.Header, e.Totals.Keys), e.Totals.Live()) <= 16<<20
}

// canCompact reports whether a compaction may start unasked, and would fit.
func (r *jobRunner) canCompact() bool {
	e := r.core.editor
	if r.core.opts.NoAutoCompact || e.Totals.Dead < tablefile.BlockSize {
		return false
	}
	return copySize(shrunk(&e.Header, e.Totals.Keys), e.Totals.Live()) <= r.budget.utmost()
}

// worthCompacting is canCompact, for a gain that justifies the copy.
func (r *jobRunner) worthCompacting() bool {
	t := r.core.editor.Totals
	return t.Dead >= t.Live()/8 && r.canCompact()
}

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
	if r.background.stopped || r.tried && r.heldOff() {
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
	case f.Puts == 0 && !r.core.opts.NoAutoCompact && r.core.expiredBy() != 0:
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
