package table

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// slotBytes is what the slots take for each key of capacity.
const slotBytes = 12

// shrunk returns the capacity that a growing table takes when it is compacted. If it is under an
// eighth full, it becomes a quarter to a half full.
func shrunk(h *tablefile.Header, keys uint64) uint64 {
	capacity := h.Capacity
	if h.AutoGrow && keys < capacity/8 {
		for keys < capacity/4 && capacity/2 >= tablefile.FirstCapacity {
			capacity /= 2
		}
	}
	return capacity
}

// leastCapacity returns the least that is worth growing to. With less, nearly every new key would need a job.
func leastCapacity(keys uint64) uint64 { return min(keys+keys/16+1, tablefile.MaxCapacity) }

// capacityFor returns the capacity of a job's file, which will get so many keys and live bytes.
func (r *jobRunner) capacityFor(req request, keys, live uint64) uint64 {
	h := &r.core.editor.Header
	if req.capacity > 0 {
		return req.capacity
	} else if !h.AutoGrow {
		return h.Capacity
	}
	keys = max(keys, req.keys)
	want := shrunk(h, keys)
	for keys > growAt(want) {
		want = min(2*want, tablefile.MaxCapacity)
	}
	// Where room is short, take only the slots that fit, or that MaxBytes leaves records for.
	fixed := copySize(0, 0) + tablefile.BlockSize
	fit := less(r.budget.utmost()/8*7, live+fixed) / slotBytes // an eighth is for the writes meanwhile
	filled := less(r.budget.mostLive(), fixed) / (max(live, req.live)/max(keys, 1) + slotBytes + 1)
	least := leastCapacity(keys)
	if keys <= h.Capacity {
		least = min(least, h.Capacity)
	}
	return min(want, max(min(fit, filled), least))
}

// misfit is the error of a job that has written nothing, because it would not fit.
type misfit struct{ error }

func (m misfit) Unwrap() error { return m.error }

// draftSize is the capacity and the bytes of log that a job's file needs.
type draftSize struct{ capacity, log uint64 }

// spareAfter returns the room that a draft would leave now, which is negative if it does not fit.
// It leaves out what has been deleted since the draft was sized, and the slots that a job could do without.
func (r *jobRunner) spareAfter(d draftSize) int64 {
	e := r.core.editor
	if e.Header.AutoGrow {
		d.capacity = min(d.capacity, leastCapacity(e.Totals.Keys))
	}
	r.budget.measure()
	return int64(r.budget.utmost()) - int64(copySize(d.capacity, min(d.log, e.Totals.Live())))
}

// size chooses the capacity of a job's file, which will get so many bytes of log if no write comes. It
// shares out the room that is left between that file and the table, since each write goes to both.
func (r *jobRunner) size(j *job, log uint64) error {
	e, b := r.core.editor, r.budget
	keys := min(j.kept+j.puts, j.settings.Capacity, e.Header.Capacity) // writes have been held to those
	b.logLimit = unlimited
	b.measure()
	capacity := r.capacityFor(j.request, keys, log)
	if keys > capacity {
		return misfit{tablefile.ErrFull(e.View.Path, keys, capacity)}
	}
	j.planned = draftSize{capacity, log}
	size, room := copySize(capacity, log), b.utmost()
	if size > room {
		return misfit{b.errNoRoom(size)}
	}
	// If a job that drops records fails, a plain compaction must still fit.
	if plain := copySize(e.Header.Capacity, e.Totals.Live()); plain <= room {
		size = max(size, plain)
	}
	// A quota shows only in a refusal. After one, count on nothing but the reserve.
	if last := r.lastError.Load(); r.backoff.failing() && last != nil && file.NoSpace(*last) {
		room = min(room, less(b.held, b.used()))
	}
	b.logLimit = e.Totals.End + less(room, size)/2
	r.space.fitCeiling()
	r.diskBefore = b.disk

	j.settings.Capacity = capacity
	var spareKeys uint64
	if e.Header.AutoGrow || capacity != e.Header.Capacity {
		spareKeys = less(min(capacity, e.Header.Capacity), keys)
	}
	j.pace.plan(capacity, log, spareKeys, b.logLimit)
	return nil
}
