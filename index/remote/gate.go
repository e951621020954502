package remote

import (
	"context"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	narrowest    = 2    // requests at once; with one, a single stall would hold up all
	widening     = 0.25 // for each good reply
	shortestHold = 25 * time.Millisecond
	longestHold  = time.Second
)

// gate sends fewer requests to a server that pushes back. It is wide open until then.
//
// A refusal halves the number of requests that run at once, which meets a limit on connections,
// and holds new ones back for a moment, which meets a limit on their rate. Requests that
// started together are refused together, so only the first refusal of such a round counts.
type gate struct {
	patience time.Duration // how long the server may refuse everyone before the queue gives up
	arrivals atomic.Uint64 // grows whenever bytes of a file come

	mu      sync.Mutex // guards the rest
	running int
	width   float64
	queue   []chan error
	round   uint64

	hold      time.Duration // grows while a hold brings nothing, and shrinks when it does
	heldUntil time.Time

	narrowed        time.Time // when the last round ended
	arrivalsThen    uint64    // when the last hold began
	refusedAllSince time.Time
}

func newGate(patience time.Duration) *gate { return &gate{patience: patience, width: math.Inf(1)} }

// enter waits for a request's turn, and returns its round. Unless it fails, leave must follow.
func (g *gate) enter(ctx context.Context) (round uint64, err error) {
	turn := make(chan error, 1)
	g.mu.Lock()
	if g.running == 0 && g.calm() { // under load, good replies widen it instead
		g.width = math.Inf(1)
	}
	g.queue = append(g.queue, turn)
	g.admit()
	g.mu.Unlock()

	select {
	case err = <-turn:
	case <-ctx.Done():
		g.mu.Lock()
		if i := slices.Index(g.queue, turn); i >= 0 {
			g.queue = slices.Delete(g.queue, i, i+1)
			turn <- ctx.Err()
		}
		g.mu.Unlock()
		err = <-turn
	}
	for err == nil {
		g.mu.Lock()
		round, wait := g.round, time.Until(g.heldUntil)
		if g.mu.Unlock(); wait <= 0 {
			return round, nil
		}
		if err = sleep(ctx, wait); err != nil {
			g.leave(false)
		}
	}
	return 0, err
}

func (g *gate) leave(served bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.running--; served {
		g.width += widening
	}
	g.admit()
}

// admit lets in as many as there is room for. The caller holds mu.
func (g *gate) admit() {
	for len(g.queue) > 0 && float64(g.running+1) <= g.width {
		g.queue[0] <- nil
		g.queue = g.queue[1:]
		g.running++
	}
}

// starved notes that a request got no bytes while others did, as on a link that is too slow for all.
func (g *gate) starved(round uint64) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.narrow(round)
}

// refused notes that the server has pushed back with err, and asked for a pause if that is not 0.
func (g *gate) refused(round uint64, pause time.Duration, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	now, arrivals := time.Now(), g.arrivals.Load()
	if g.narrow(round) {
		if g.hold == 0 || arrivals != g.arrivalsThen {
			g.hold, g.refusedAllSince = max(g.hold/4*3, shortestHold), now
		} else {
			g.hold = min(2*g.hold, longestHold)
		}
		g.arrivalsThen, pause = arrivals, max(pause, g.hold)
	}
	if until := now.Add(pause); until.After(g.heldUntil) {
		g.heldUntil = until
	}
	if g.hold != 0 && arrivals == g.arrivalsThen && now.Sub(g.refusedAllSince) > g.patience {
		for _, turn := range g.queue {
			turn <- err
		}
		g.queue = nil
	}
}

// calm reports whether the last trouble is too old to matter. The caller holds mu.
func (g *gate) calm() bool { return time.Since(g.narrowed)/2 > g.patience }

// narrow ends a round, unless it has ended. The caller holds mu.
func (g *gate) narrow(round uint64) bool {
	if round != g.round {
		return false
	}
	if g.round++; g.calm() {
		g.hold = 0
	}
	g.width, g.narrowed = max(min(g.width, float64(g.running))/2, narrowest), time.Now()
	return true
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
