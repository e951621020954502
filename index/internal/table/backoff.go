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
	return r.backoff.hold >= h && r.background.now().Before(r.backoff.until)
}

// holdOff puts a hold in force for a while, and then looks again at what is due.
func (r *jobRunner) holdOff(h hold, wait time.Duration) {
	r.backoff.hold, r.backoff.until = h, r.background.now().Add(wait)
	r.background.setAlarm(&r.backoff.alarm, wait, func() { r.startIfDue(false) })
}
