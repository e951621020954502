package table

import (
	"math"

	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// This file says when a job is due.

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

// compactedSize returns the disk that the table would take after a compaction.
func (r *jobRunner) compactedSize() uint64 {
	e := r.core.editor
	return copySize(shrunk(&e.Header, e.Totals.Keys), e.Totals.Live())
}

// shortCompactionDue reports whether a compaction is due that Close can afford to wait for.
func (r *jobRunner) shortCompactionDue() bool {
	return r.compactionDue() && r.compactedSize() <= 16<<20
}

// canCompact reports whether a compaction may start unasked, and would fit.
func (r *jobRunner) canCompact() bool {
	return !r.core.opts.NoAutoCompact && r.core.editor.Totals.Dead >= tablefile.BlockSize && r.compactedSize() <= r.budget.utmost()
}

// worthCompacting is canCompact, for a gain that justifies the copy.
func (r *jobRunner) worthCompacting() bool {
	t := r.core.editor.Totals
	return t.Dead >= t.Live()/8 && r.canCompact()
}
