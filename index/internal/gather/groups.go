package gather

import (
	"context"
	"runtime"
	"sync"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/spool"
)

// Range says which hashes a group has: those that start with the given bits.
type Range struct {
	Prefix uint64
	Bits   int
}

// EachGroup loads all records, a group at a time, and no finer than maxBits
// allows. It calls work on several goroutines, each with a state of its own, and
// then commit on one at a time, in order of hash.
func EachGroup[State any](ctx context.Context, p *Pairs, maxBits int,
	work func(*State, *spool.Group, Range) error, commit func(*State, *spool.Group) error,
) error {
	// Half the budget is for the workers. Each needs about four times the size
	// of its group: the records, their order, and what it makes of them.
	room, size := p.Memory/2/4, p.spool.Bytes()
	workers := int64(runtime.GOMAXPROCS(0))
	// Up to 8 bits a split is free. Past that, each doubles the reading.
	bits := min(maxBits, spool.ShardBits)
	for bits < maxBits && size>>bits > room/min(workers, 2) {
		bits++
	}
	largest, separator := p.spool.Largest(), ""
	if p.OnDuplicate == Join {
		largest, separator = max(largest, p.spool.Excess()), p.Separator
	}
	workers = max(1, min(workers, 1<<bits, room/(size>>bits+largest+1)))

	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// A token goes round the workers, as the groups do.
	turns := make([]chan struct{}, workers)
	for w := range turns {
		turns[w] = make(chan struct{}, 1)
	}
	turns[0] <- struct{}{}

	var wg sync.WaitGroup
	for w := range workers {
		wg.Go(func() {
			var state State
			g := spool.Group{KeepLast: p.OnDuplicate == KeepLast, Separator: separator, Limit: int(min(2*room/workers, 1<<30))}
			g.StopAtCollision = p.Family != format.Universal // under which a redraw parts them
			for prefix := w; prefix < 1<<bits && ctx.Err() == nil; prefix += workers {
				err := g.Load(p.spool, uint64(prefix), bits)
				if err == nil && g.Collision && g.StopAtCollision {
					err = errCollision
				} else if err == nil {
					err = work(&state, &g, Range{uint64(prefix), bits})
				}
				select {
				case <-turns[w]:
				case <-ctx.Done():
					return
				}
				if err == nil {
					err = commit(&state, &g)
				}
				if err != nil {
					cancel(err)
					return
				}
				turns[(w+1)%workers] <- struct{}{}
			}
		})
	}
	wg.Wait()
	return context.Cause(ctx)
}
