package table

import "time"

// The wait after a failed job doubles between these.
const (
	firstRetry = time.Second
	lastRetry  = 5 * time.Minute
)

// A hold says which jobs may not start. Each includes those before it. A job that the library's
// caller asks for always may.
type hold uint8

const (
	// holdDue stops the jobs that start by themselves. It follows one that would not fit or not pay.
	holdDue hold = iota
	// holdHelpful also stops those that a write could do without. It follows a job that has failed.
	holdHelpful
	// holdNeeded also stops those that a write needs. It follows a job that failed after much work.
	holdNeeded
)

// backoff keeps a job that cannot succeed from being tried again and again. The core's lock guards it.
type backoff struct {
	hold  hold
	until time.Time
	wait  time.Duration // after the last failure; zero once a job has succeeded
	alarm alarm
	short *shortage // is set if the hold follows a lack of room
}

// shortage lets a hold end early, once a draft that had no room would leave enough bytes spare.
type shortage struct {
	draft  draftSize
	enough int64
}

// shortageOf returns the shortage of a draft that has just been refused.
func (r *jobRunner) shortageOf(d draftSize) *shortage {
	s := &shortage{draft: d}
	// If it seems to fit, as under a quota, only a clear gain is a reason to try again.
	if spare := r.spareAfter(d); spare >= 0 {
		s.enough = spare + int64(copySize(d.capacity, d.log)/8)
	}
	return s
}

// failing reports whether a job has failed since the last one succeeded.
func (b *backoff) failing() bool { return b.wait > 0 }

// failed returns how long to wait after one more failure.
func (b *backoff) failed() time.Duration {
	b.wait = min(max(2*b.wait, firstRetry), lastRetry)
	return b.wait
}

func (b *backoff) succeeded() { b.until, b.wait = time.Time{}, 0 }

// held reports whether a hold is in force.
func (r *jobRunner) held(h hold) bool {
	b := &r.backoff
	if b.hold < h || !r.background.now().Before(b.until) {
		return false
	}
	if b.short != nil && h > holdDue { // a write is waiting, so it is worth a look at the disk
		return r.spareAfter(b.short.draft) < b.short.enough
	}
	return true
}

// holdOff puts a hold in force for a while, and then looks again at what is due.
func (r *jobRunner) holdOff(h hold, wait time.Duration) {
	r.backoff.hold, r.backoff.until, r.backoff.short = h, r.background.now().Add(wait), nil
	r.background.setAlarm(&r.backoff.alarm, wait, func() { r.startIfDue(false) })
}
