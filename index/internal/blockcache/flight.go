package blockcache

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
)

// A flight is a read under way. All who want its bytes wait for it, and it is cancelled when
// the last of them has left.
type flight struct {
	blocks.Span
	work    func(context.Context) (result, error)
	ctx     context.Context // has the values of the first caller's, but not its deadline
	cancel  context.CancelFunc
	waiters int // guarded by flights.mu

	start  sync.Once
	done   chan struct{} // is closed once the rest is set
	result result
	err    error
}

// result is what a flight has read.
type result struct {
	data    []byte
	version Version
	keptIn  *Pool
	// Of a run of blocks:
	unsound []uint64 // those that fail their checksums
	cause   error    // why they do, unless it is damage
}

// flights are the reads of one file that are under way.
type flights struct {
	open context.Context // ends when the index is closed

	mu     sync.Mutex // is taken before that of a Pool
	listed []*flight  // those that may be joined
}

// errUnfinished is for the waiters of a flight whose goroutine has ended without a result.
var errUnfinished = errors.New("a read ended without a result")

// newFlight returns a flight with one waiter, who must pass it to await.
func newFlight(ctx context.Context, s blocks.Span, work func(context.Context) (result, error)) *flight {
	f := &flight{Span: s, work: work, waiters: 1, done: make(chan struct{}), err: errUnfinished}
	f.ctx, f.cancel = context.WithCancel(context.WithoutCancel(ctx))
	return f
}

// share waits for the flight that reads exactly s, and starts it if there is none.
func (fs *flights) share(ctx context.Context, s blocks.Span, work func(context.Context) (result, error)) (result, error) {
	var f *flight
	fs.mu.Lock()
	if i := slices.IndexFunc(fs.listed, func(f *flight) bool { return f.Span == s }); i >= 0 {
		f = fs.listed[i]
		f.waiters++
	} else {
		f = newFlight(ctx, s, work)
		fs.listed = append(fs.listed, f)
	}
	fs.mu.Unlock()
	if err := fs.await(ctx, f); err != nil {
		return result{}, err
	}
	return f.result, nil
}

// await starts those flights that have not started, waits until all have succeeded or
// one has failed, and leaves them.
func (fs *flights) await(ctx context.Context, joined ...*flight) error {
	defer fs.leave(joined)
	for _, f := range joined {
		var first bool
		switch f.start.Do(func() { first = true }); {
		case first && len(joined) == 1 && ctx.Done() == nil: // this caller will not leave early
			fs.run(f)
		case first:
			go fs.run(f)
		}
	}
	for _, f := range joined {
		select {
		case <-f.done:
			if f.err == nil {
				continue
			}
			return cmp.Or(fs.ended(ctx), f.err)
		case <-ctx.Done():
		case <-fs.open.Done():
		}
		return fs.ended(ctx)
	}
	return nil
}

// ended returns the reason, if there is one, for which a call must stop.
func (fs *flights) ended(ctx context.Context) error {
	if fs.open.Err() != nil {
		return errs.ErrClosed
	}
	return ctx.Err()
}

func (fs *flights) run(f *flight) {
	defer close(f.done)
	defer context.AfterFunc(fs.open, f.cancel)()
	defer func() {
		fs.mu.Lock()
		defer fs.mu.Unlock()
		fs.unlist(f) // after work has filled the pool, so that a block is always in one or the other
	}()
	if err := fs.ended(f.ctx); err != nil {
		f.err = err
		return
	}
	f.result, f.err = f.work(f.ctx)
}

func (fs *flights) leave(joined []*flight) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	for _, f := range joined {
		if f.waiters--; f.waiters == 0 {
			fs.unlist(f)
			f.cancel()
		}
	}
}

func (fs *flights) unlist(f *flight) {
	if i := slices.Index(fs.listed, f); i >= 0 {
		fs.listed = slices.Delete(fs.listed, i, i+1)
	}
}

// around returns the flight that has the byte at an offset. If there is none, it returns
// where the next one starts, or limit if that comes first. The caller holds mu.
func (fs *flights) around(at, limit uint64) (_ *flight, next uint64) {
	for _, f := range fs.listed {
		if f.From <= at && at < f.To {
			return f, 0
		} else if f.From > at {
			limit = min(limit, f.From)
		}
	}
	return nil, limit
}
