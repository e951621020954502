package table

import (
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/index/internal/probe"
)

// pace keeps writes from outrunning a job: the log that it has to catch up with must
// shrink, and the keys must not reach the capacity before it ends. Work is counted in bytes
// read or written.
type pace struct {
	from  totals // of the table, when the job started
	work  uint64 // that the job has if no write comes
	spare uint64 // new keys until a write must wait for the job; 0 if it need not be spared that
	seen  uint64 // of done, by the last write that looked; reader.mu guards it
	over  bool   // the new file is in place; likewise

	forfeited atomic.Uint64 // of done, which no longer counts for the log that is written

	_        [64]byte // the job's stores are to leave the writer's cache line alone
	done     atomic.Uint64
	sleepers atomic.Int64
}

const (
	// headStart is how much log may be written before the job has done anything.
	headStart = 256 << 10
	// pause is the most that a small write is held back, however slow the job is.
	pause = time.Millisecond
	// pausePerByte holds all writes together to about 100 MB/s, if the job is slower still.
	pausePerByte = 10 * time.Nanosecond
)

func (p *pace) start(old, next *header, t totals) {
	// The new slots are written twice, and the old ones read twice if any record is dead.
	p.from, p.work = t, 16*probe.Count(next.Capacity)+t.end-t.dead
	if t.dead > 0 {
		p.work += 16 * probe.Count(old.Capacity)
	}
	if old.AutoGrow || old.Capacity != next.Capacity {
		p.spare = min(old.Capacity, next.Capacity) - t.keys
	}
}

// total returns the work of the whole job, if the table's log ends as given.
func (p *pace) total(end uint64) uint64 { return p.work + end - min(end, p.from.end) }

// forfeitLead gives up what the job is ahead of the table's log, which ends as given. From
// here on the log grows by a third of the work that is still to be done.
func (p *pace) forfeitLead(end uint64) {
	done := p.done.Load()
	p.forfeited.Store(done - min(done, 3*(end-p.from.end)))
}

// owed returns how much the job should have done by the time that the table is as t says,
// or zero if it has.
func (p *pace) owed(t totals) uint64 {
	written := t.end - p.from.end
	owed := 3*(written-min(written, headStart)) + p.forfeited.Load()
	if p.spare > 0 && t.keys > p.from.keys+p.spare/8 {
		// An eighth of the spare keys is free, and the last is kept for the syncs at the end.
		share := (float64(t.keys-p.from.keys)/float64(p.spare) - 1.0/8) * 4 / 3
		owed = max(owed, uint64(share*float64(p.total(t.end))))
	}
	if owed > p.seen {
		p.seen = p.done.Load()
	}
	if owed <= p.seen || p.over {
		return 0
	}
	return owed
}

// holdBack delays a write of the given size, a little, for the job to do what it owes.
func (j *job) holdBack(owed, size uint64) {
	p := &j.pace
	left := time.Duration(size) * pausePerByte * time.Duration(p.sleepers.Add(1))
	defer p.sleepers.Add(-1)
	for ; left >= 0 && p.done.Load() < owed && !ended(j.done); left -= pause {
		tasks.sleep(pause)
	}
}
