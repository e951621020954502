package table

import (
	"context"
	"time"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// reaper removes expired keys with ordinary delete records, so that counts and compaction
// treat them like any others. It sleeps until a span of the log is due.
type reaper struct {
	writer *writer

	turn    turn // for the length of one span
	wake    alarm
	wakeAt  record.Deadline // Never while nothing is due, and zero during a pass
	removed uint64
}

const (
	// shortestNap lets one pass take all that expires meanwhile.
	shortestNap = 100 * time.Millisecond
	// longestNap bounds the delay if the clock is set forward, or the machine is suspended.
	longestNap = time.Minute
	// patience is how far the reaper may fall behind before writes have to help.
	patience = time.Second
	// deletesAtOnce is the most that one turn of the lock makes.
	deletesAtOnce = 256
)

func (r *reaper) init(w *writer) { r.writer, r.turn, r.wakeAt = w, newTurn(), record.Never }

func (r *reaper) now() record.Deadline { return r.writer.core.editor.View.Now(new(tablefile.Moment)) }

// survey has the whole log looked through, since no file says where its deadlines are.
func (r *reaper) survey() {
	if e := r.writer.core.editor; e.Header.Version >= tablefile.DeadlineVersion && e.Totals.Keys > 0 {
		r.note(span{r.now(), 0, e.Totals.End}, new(tablefile.Moment))
	}
}

// note takes a write that has a deadline. It reports whether the reaper is far behind, which it
// looks into once a span.
func (r *reaper) note(s span, now *tablefile.Moment) (behind bool) {
	c := &r.writer.core
	started := c.deadlines.note(s)
	if s.due < r.wakeAt {
		r.sleep(c.editor.View.Now(now), shortestNap)
	}
	return started && c.deadlines.earliest().After(patience) < c.editor.View.Now(now)
}

// sleep sets the alarm for the earliest deadline.
func (r *reaper) sleep(now record.Deadline, least time.Duration) {
	w := r.writer
	if r.wakeAt = w.core.deadlines.earliest(); r.wakeAt == record.Never {
		return
	}
	left := min(r.wakeAt-min(r.wakeAt, now), record.Deadline(longestNap.Milliseconds()))
	w.background.setAlarm(&r.wake, max(time.Duration(left)*time.Millisecond, least), func() {
		r.wakeAt = 0
		now := r.now()
		w.background.run(func() { r.pass(now) })
	})
}

// pass reaps all that has expired by now.
func (r *reaper) pass(now record.Deadline) {
	more, err := true, error(nil)
	for more && err == nil {
		r.writer.background.yield()
		more, err = r.reapSpan(context.Background(), now)
	}
	least := shortestNap
	if err != nil { // as on a full disk; Info has the error of the job that could not free it
		least = firstRetry
	}
	_ = r.writer.core.locked(func() error { r.sleep(r.now(), least); return nil })
}

// reapSpan reaps the span that is due first, and reports whether there was one. The caller holds no lock.
func (r *reaper) reapSpan(ctx context.Context, now record.Deadline) (found bool, err error) {
	w, c := r.writer, &r.writer.core
	if err := w.background.await(ctx, r.turn); err != nil {
		return false, err
	}
	defer r.turn.end()

	var d *deadlines // tells the file, since a job brings its own
	var s span
	var scan func(func(*tablefile.View) error) error
	err = c.locked(func() error {
		if w.background.stopped {
			return errs.ErrClosed
		}
		if d = c.deadlines; d.earliest() <= now {
			s, found = d.take(now)
			v := c.editor.View
			p := v.Pins.Acquire()
			scan = func(fn func(*tablefile.View) error) error { return v.Run(p, fn) }
		}
		return nil
	})
	if !found {
		return false, err
	}
	var h harvest
	err = scan(func(v *tablefile.View) error { h = gather(v, s, now); return nil })
	for err == nil && len(h.expired) > 0 {
		w.background.yield()
		err = w.attempt(ctx, func() error { return r.remove(d, &h) })
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	if err != nil {
		d.giveBack(s)
	} else {
		d.giveBack(h.pending, h.unread)
	}
	return true, err
}

// harvest is what one look at a span has found.
type harvest struct {
	expired []uint64 // the offsets of records, which may be dead already
	pending span     // has the deadlines that are still to come
	unread  span
}

// gather reads up to spanSize of a span. It passes over damage, which is for reads and Verify to report.
func gather(v *tablefile.View, s span, now record.Deadline) harvest {
	h := harvest{pending: span{due: record.Never}}
	log := v.ForScan().Log
	log.Bytes = log.Bytes[:s.to]
	at := s.from
	for at < min(s.to, s.from+spanSize) {
		rec := log.At(at, true)
		switch deadline := rec.Deadline(); {
		case rec.Op == record.None:
			at = log.Resync(context.Background(), at)
		case deadline <= now:
			h.expired = append(h.expired, at)
		case deadline != record.Never && h.pending.due == record.Never:
			h.pending = span{deadline, at, at + rec.Size()}
		case deadline != record.Never:
			h.pending = span{min(deadline, h.pending.due), h.pending.from, at + rec.Size()}
		}
		at += rec.Size()
	}
	h.unread = span{s.due, at, s.to}
	return h
}

// remove deletes some of the expired keys, each only if its slot still has that record.
func (r *reaper) remove(d *deadlines, h *harvest) error {
	w := r.writer
	if d != w.core.deadlines {
		h.expired = nil
	}
	var key []byte // the view may change
	var m tablefile.Match
	for n := 0; n < deletesAtOnce && len(h.expired) > 0; n, h.expired = n+1, h.expired[1:] {
		e := w.core.editor
		key = append(key[:0], e.View.Log.At(h.expired[0], false).Key()...)
		if err := e.Find(&m, key); err != nil || !m.Found() || m.Offset != h.expired[0] {
			continue // an error is damage
		}
		x := tablefile.Write{Change: record.Change{Op: record.Delete, Key: key, Deadline: record.Never}, Match: m}
		if err := w.change(&x, nil, true); err != nil {
			return err
		}
		r.removed++
	}
	return nil
}

// progress returns a number that goes up whenever expired keys may have been removed.
func (r *reaper) progress() uint64 { return r.removed + uint64(r.writer.jobs.rewrites.Load()) }

// makeWay follows a write that was refused, when progress was as given. It reports whether expired
// keys have gone since, which it sees to if it can, so that the write is worth another try.
func (r *reaper) makeWay(ctx context.Context, refusal error, progress uint64, now *tablefile.Moment) bool {
	if !outOfRoom(refusal) {
		return false
	}
	c := &r.writer.core
	var done bool
	var due record.Deadline
	_ = c.locked(func() error { // a writer that has failed will do neither
		done, due = r.progress() != progress, c.expiredBy(now)
		return nil
	})
	if done || due == 0 {
		return done
	}
	_, err := r.reapSpan(ctx, due)
	return err == nil
}
