package table

import (
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// pace keeps writes from outrunning a job: the log that it has to catch up with must shrink, and
// neither the keys nor the log may reach their limits before it ends. Work is counted in bytes
// read or written.
type pace struct {
	from      tablefile.Totals // of the table, when the job started
	reading   uint64           // the work of finding the live records
	oldSlots  uint64           // their size
	spareKeys uint64           // until a write must wait for the job; 0 if it need not be spared that
	spareLog  uint64           // likewise
	seen      uint64           // of done, by the last write that looked
	over      bool             // the new file is in place

	// These need no lock.
	work       atomic.Uint64 // that the job has if no write comes
	discounted atomic.Uint64 // of done, which no longer counts for the log that is written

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

func (p *pace) start(t tablefile.Totals, capacity uint64) {
	if p.from, p.oldSlots = t, slotBytes*capacity; t.Dead > 0 { // the old slots are read twice
		p.reading = 2 * p.oldSlots
	}
	p.work.Store(p.reading + t.Live() + 1)
}

// plan takes the size of the new file, whose slots are written twice, and the limits on the writes meanwhile.
func (p *pace) plan(capacity, log, spareKeys, logLimit uint64) {
	p.work.Store(max(p.reading, p.done.Load()) + 2*slotBytes*capacity + log)
	p.spareKeys, p.spareLog = spareKeys, logLimit-p.from.End
	if table, draft := p.oldSlots+p.from.End, slotBytes*capacity+log; table+draft > 32<<20 { // or else it is not worth asking
		p.spareLog = min(p.spareLog, logWithin(uint64(file.MemoryLimit()), table, draft))
	}
}

// logWithin returns how much may be written during a job before the table and its draft, of the given
// sizes, fill most of memory. Each write goes to both, and both logs are read at random. So once memory is
// full the kernel evicts pages that are in use, and a write that needs a page waits for it to free one.
// A little is always allowed.
func logWithin(memory, table, draft uint64) uint64 {
	return max(less(memory/4*3, table+draft)/2, table/16)
}

// total returns the work of the whole job, if the table's log ends as given.
func (p *pace) total(end uint64) uint64 { return p.work.Load() + less(end, p.from.End) }

func (p *pace) progress(end uint64) float64 {
	return min(float64(p.done.Load())/float64(p.total(end)), 1)
}

// resetLead takes away what the job is ahead of the table's log, which ends as given. From
// here on the log grows by a third of the work that is still to be done.
func (p *pace) resetLead(end uint64) { p.discounted.Store(less(p.done.Load(), 3*(end-p.from.End))) }

// owed returns how much the job should have done by the time that the table is as t says,
// or zero if it has.
func (p *pace) owed(t tablefile.Totals) uint64 {
	if p.over {
		return 0
	}
	written := t.End - p.from.End
	owed := 3*less(written, headStart) + p.discounted.Load()
	if share := max(shareDue(less(t.Keys, p.from.Keys), p.spareKeys), shareDue(written, p.spareLog)); share > 0 {
		owed = max(owed, uint64(share*float64(p.total(t.End))))
	}
	if owed > p.seen {
		p.seen = p.done.Load()
	}
	if owed <= p.seen {
		return 0
	}
	return owed
}

// shareDue returns how much of the job should be done once writes have used so much of what was
// spare. An eighth of that is free, and the last is kept for the syncs at the end.
func shareDue(used, spare uint64) float64 {
	if spare == 0 || used <= spare/8 {
		return 0
	}
	return (float64(used)/float64(spare) - 1.0/8) * 4 / 3
}

// holdBack delays a write of the given size, a little, for the job to do what it owes.
func (j *job) holdBack(b *background, owed, size uint64) {
	p := &j.pace
	left := time.Duration(size) * pausePerByte * time.Duration(p.sleepers.Add(1))
	defer p.sleepers.Add(-1)
	for ; left >= 0 && p.done.Load() < owed && !ended(j.done); left -= pause {
		b.sleep(pause)
	}
}
