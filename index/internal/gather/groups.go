package index

import (
	"context"
	"runtime"
	"sync"

	"github.com/hashidx/hashidx/index/internal/spool"
)

// groupRange says which hashes a group has: those that start with the given bits.
type groupRange struct {
	prefix uint64
	bits   int
}

// eachGroup loads all records, a group at a time, and no finer than maxBits
// allows. It calls work on several goroutines, each with a state of its own, and
// then commit on one at a time, in order of hash.
func eachGroup[State any](ctx context.Context, b *Builder, maxBits int,
	work func(*State, *spool.Group, groupRange) error, commit func(*State, *spool.Group) error,
) error {
	// Half the budget is for the workers. Each needs about four times the size
	// of its group: the records, their order, and what it makes of them.
	room, size := b.opts.Memory/2/4, b.spool.Bytes()
	workers := int64(runtime.GOMAXPROCS(0))
	// Up to 8 bits a split is free. Past that, each doubles the reading.
	bits := min(maxBits, spool.ShardBits)
	for bits < maxBits && size>>bits > room/min(workers, 2) {
		bits++
	}
	workers = max(1, min(workers, 1<<bits, room/(size>>bits+b.spool.Largest()+1)))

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
			g := spool.Group{KeepLast: b.opts.OnDuplicate == DuplicateLast, Limit: int(min(2*room/workers, 1<<30))}
			g.StopAtCollision = b.opts.Hash != HashUniversal // under which a redraw parts them
			for prefix := w; prefix < 1<<bits && ctx.Err() == nil; prefix += workers {
				err := g.Load(b.spool, uint64(prefix), bits)
				if err == nil && g.Collision && g.StopAtCollision {
					err = errCollision
				} else if err == nil {
					err = work(&state, &g, groupRange{uint64(prefix), bits})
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
