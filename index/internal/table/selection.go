package table

import (
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// selection is the records that a job copies.
type selection struct {
	records record.Source
	size    uint64 // at most
	dropped uint64 // keys that are live, and left out
}

// choose returns the records that the job starts from, and sets how far they cover the table's log.
func (r *rewrite) choose(v *tablefile.View) (selection, error) {
	t := r.job.pace.from // whatever has been written since stays
	r.copied = t.End
	if r.job.clear {
		return selection{dropped: t.Keys}, nil
	}
	if t.Dead == 0 && !r.job.selects() { // as when a table is first filled: the slots have nothing to add
		return selection{size: t.End, records: func(add func(record.Record) error) error {
			log := v.ForScan()
			return v.Guarded(func() error { return log.Walk(0, t.End, func(_ uint64, rec record.Record) error { return add(rec) }) })
		}}, nil
	}
	var err error
	if r.snapshot, err = v.Gather(t, r.report); err != nil {
		return selection{}, err
	}
	if !r.job.selects() {
		return selection{size: t.Live(), records: r.snapshot.Source(r.job.ctx)}, nil
	}
	// With records left out, the counts at the end cannot show a key that the slots have lost. An exact snapshot does.
	if err := r.core.locked(func() error { t = r.core.editor.Totals; return nil }); err != nil {
		return selection{}, err
	}
	if err := r.snapshot.MoveTo(t); err != nil {
		return selection{}, err
	}
	r.copied = t.End
	return r.sift(r.snapshot.Source(r.job.ctx), t.Keys)
}

// sift decides on each record once, before any is copied, so that the job knows the size of its file.
func (r *rewrite) sift(all record.Source, keys uint64) (s selection, err error) {
	j, dropped, n := r.job, make([]uint64, 0, keys/64+1), 0
	err = all(func(rec record.Record) error {
		if n%64 == 0 {
			dropped = append(dropped, 0)
		}
		if r.drops(rec) {
			dropped[n/64] |= 1 << (n % 64)
			s.dropped++
		} else {
			s.size += rec.Size()
		}
		n++
		return r.report(rec.Size())
	})
	if err != nil {
		return s, err
	}
	s.records = func(add func(record.Record) error) error {
		n := -1
		return all(func(rec record.Record) error {
			if n++; dropped[n/64]>>(n%64)&1 != 0 {
				return nil
			}
			return add(rec)
		})
	}
	if j.drop != nil && s.dropped == 0 {
		return s, errNothingToDrop
	}
	return s, r.core.locked(func() error {
		j.kept = keys - s.dropped
		return r.jobs.size(j, s.size+r.core.editor.Totals.End-r.copied)
	})
}

// drops reports whether the job leaves a record out. DeleteFunc leaves an expired one to the
// reaper, so that its caller neither sees it nor has it counted.
func (r *rewrite) drops(rec record.Record) bool {
	if r.job.drop == nil {
		return rec.Deadline() <= r.job.expiredBy
	}
	return r.snapshot.View.Present(rec, &r.now) && !r.snapshot.WrittenSince(rec.Key()) && r.job.drop(rec.Key(), rec.Value())
}
