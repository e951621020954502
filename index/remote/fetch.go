package remote

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/errs"
)

const (
	tries      = 4 // in a row, that bring no bytes
	firstPause = 100 * time.Millisecond
	// A failure is excused if others got bytes meanwhile: the server or the link is only busy,
	// and the gate needs some rounds to adapt. These bound how often.
	excusedRefusals, excusedSilences = 64, 4
	// staleTargets is how many remembered targets may fail a fetch before it uses only the URL.
	staleTargets = 2

	unknownSize = -1
)

// A fetch gets one range of a file, in as many requests as that takes. Each asks only for
// what is still missing. This file decides when to try again, and request.go makes one try.
type fetch struct {
	*route
	from, to int64
	size     int64 // of the file, or unknownSize until a reply tells; then the file may end before to
	whole    bool  // the file is wanted in one reply, and to is only a limit

	data    []byte
	version blockcache.Version

	setbacks
	silent   net.Conn // on which the last try timed out
	arrivals uint64   // the gate's count when the last try ended
}

// setbacks counts a fetch's failures since it last got bytes.
type setbacks struct {
	total, excused int
	failed         int // since the last that was excused
	stale          int // at remembered targets, which count for nothing else
}

// passing is a failure that another try may not meet.
type passing struct {
	error
	pushback bool          // the server wants fewer requests
	pause    time.Duration // that it asked for
}

// errAgain asks for another try at once, which does not count.
var errAgain = errors.New("try again")

// next returns the offset of the first byte that is missing.
func (f *fetch) next() int64 { return f.from + int64(len(f.data)) }

func (f *fetch) complete() bool { return f.size != unknownSize && f.next() >= min(f.to, f.size) }

// run leaves in f.data what has come, even if it fails.
func (f *fetch) run(caller context.Context) error {
	ctx, cancel := context.WithCancel(caller)
	defer cancel()
	defer context.AfterFunc(f.lifetime, cancel)()

	f.arrivals = f.gate.arrivals.Load()
	err := f.lifetime.Err()
	for err == nil && !f.complete() {
		var pause time.Duration
		if pause, err = f.turn(ctx); err == nil && pause > 0 {
			err = sleep(ctx, pause)
		}
	}
	switch {
	case err == nil:
		return nil
	case caller.Err() != nil:
		err = caller.Err()
	case f.lifetime.Err() != nil:
		return errs.ErrClosed
	}
	return errs.Named(f.name, err)
}

// turn makes one try. It returns the pause before the next, or the error that ends the fetch.
func (f *fetch) turn(ctx context.Context) (pause time.Duration, err error) {
	round, err := f.gate.enter(ctx)
	if err != nil {
		return 0, err
	}
	had, arrivals := len(f.data), f.gate.arrivals.Load()
	err = f.try(ctx)
	defer f.gate.leave(err == nil)

	failure, passes := errors.AsType[passing](err)
	switch {
	case ctx.Err() != nil:
		return 0, ctx.Err()
	case len(f.data) > had && (err == nil || passes):
		f.setbacks = setbacks{}
		return 0, nil
	case errors.Is(err, errAgain):
		return 0, nil
	case !passes:
		return 0, err
	case failure.pause > f.timeout:
		f.gate.refused(round, 0, failure.error)
		return 0, fmt.Errorf("%w, and asks for a pause of %v, which is over the timeout", failure.error, failure.pause.Round(time.Second))
	case failure.pushback:
		f.gate.refused(round, failure.pause, failure.error)
		return f.backOff(failure, excusedRefusals)
	case errors.Is(failure.error, errSilent) && f.gate.arrivals.Load() != arrivals:
		f.gate.starved(round)
		return f.backOff(failure, excusedSilences)
	}
	return f.backOff(failure, 0)
}

// backOff counts a try that brought nothing.
func (f *fetch) backOff(failure passing, excuses int) (time.Duration, error) {
	arrivals := f.gate.arrivals.Load()
	if arrivals != f.arrivals && f.excused < excuses {
		f.excused, f.failed = f.excused+1, 0
	}
	f.arrivals = arrivals
	f.total++
	if f.failed++; f.failed == tries {
		return 0, fmt.Errorf("after %d tries: %w", f.total, failure.error)
	}
	pause := firstPause
	for range f.failed - 1 {
		if failure.pushback {
			pause *= 5 // limits on the rate are counted in seconds
		} else {
			pause *= 2
		}
	}
	pause = max(pause, firstPause*time.Duration(f.excused)/8)
	return max(failure.pause, pause-rand.N(pause/4)), nil
}
