package blockcache

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/blocks"
)

// A run is some adjacent blocks: one from the pool, or those of a flight.
type run struct {
	blocks.Span
	result
	flight *flight
}

// longestOverlap is how many cached blocks in a row are read again, to spare a second request.
const longestOverlap = 8

// load returns the runs that cover needed, in order. A new flight takes as much of wide
// along as nobody has or is fetching.
func (c *Cache) load(wide, needed blocks.Span) ([]run, error) {
	runs, joined := c.plan(wide, needed)
	if err := c.flights.await(c.ctx, joined...); err != nil {
		return nil, err
	}
	for i := range runs {
		if r := &runs[i]; r.flight != nil {
			if r.result = r.flight.result; r.keptIn != c.pool { // a scan and a lookup have met
				c.keep(r.Span, r.result)
			}
		}
	}
	return runs, nil
}

// plan also returns the flights that the caller has joined, and must await.
func (c *Cache) plan(wide, needed blocks.Span) (runs []run, joined []*flight) {
	c.flights.mu.Lock()
	defer c.flights.mu.Unlock()
	for at, _ := c.Body.Range(wide.From / blockSize); at < min(needed.To, c.Body.To); {
		var r run
		if r.data = c.get(at / blockSize); r.data != nil {
			r.From, r.To = c.Body.Range(at / blockSize)
		} else if f, next := c.flights.around(at, wide.To); f != nil {
			r.Span, r.flight = f.Span, f
		} else {
			r.Span = c.missing(at, next)
		}
		if at = r.To; r.To <= needed.From {
			continue
		}
		if r.flight != nil {
			r.flight.waiters++
			// A flight that reads cached blocks again may start before runs that are listed.
			for len(runs) > 0 && runs[len(runs)-1].From >= r.From {
				runs = runs[:len(runs)-1]
			}
		} else if r.data == nil {
			s := r.Span
			r.flight = newFlight(c.ctx, s, func(ctx context.Context) (result, error) { return c.readBlocks(ctx, s) })
			c.flights.listed = append(c.flights.listed, r.flight)
		}
		if runs = append(runs, r); r.flight != nil {
			joined = append(joined, r.flight)
		}
	}
	return runs, joined
}

// missing returns the blocks to read from one that is not cached, up to the one before limit.
func (c *Cache) missing(from, limit uint64) blocks.Span {
	last := from / blockSize
	for block := last + 1; block*blockSize < limit && block-last <= longestOverlap+1; block++ {
		if c.get(block) == nil {
			last = block
		}
	}
	_, to := c.Body.Range(last)
	return blocks.Span{From: from, To: to}
}

// readBlocks reads and checks a run of blocks, and keeps those that are sound.
func (c *Cache) readBlocks(ctx context.Context, s blocks.Span) (r result, err error) {
	if s.From == c.Body.From && c.pieceCRCs.Load() == nil {
		if err := c.extendStart(ctx, s.To); err != nil {
			return r, err
		}
	}
	first, end := blocks.Body(s).Blocks()
	sums, err := c.sumsOf(ctx, first, end)
	if err != nil {
		return r, err
	}
	unsound := func(data []byte) (list []uint64) {
		for block := first; block < end; block++ {
			if from, to := c.Body.Range(block); !blocks.Match(data[from-s.From:to-s.From], sums[4*(block-first):]) {
				list = append(list, block)
			}
		}
		return list
	}
	if r.data = c.inStart(s); r.data == nil || unsound(r.data) != nil {
		if r, err = c.read(ctx, s); err != nil {
			// Or callers with short deadlines might never get through a long run.
			if came := (s.From + uint64(len(r.data))) / blockSize; came > first {
				end, s.To = came, came*blockSize
				c.keep(s, result{data: r.data, unsound: unsound(r.data)})
			}
			return result{}, err
		}
		r.unsound = unsound(r.data)
	}
	if r.unsound != nil {
		r.cause = c.cause(ctx, r.version)
		if c.pieceCRCs.Load() == nil { // the checksums may be what was damaged on the way
			c.put(sumsID+c.Body.SumOffset(r.unsound[0])/c.pieceSize(), nil)
			c.home.put(key{c.File, startID}, nil)
		}
	}
	r.keptIn = c.pool
	c.keep(s, r)
	return r, nil
}

// keep puts the sound blocks of a run in the pool, unless they would push out all else.
func (c *Cache) keep(s blocks.Span, r result) {
	if s.To-s.From > max(c.pool.budget/2, 2*blockSize) {
		return
	}
	unsound := r.unsound
	for block, end := blocks.Body(s).Blocks(); block < end; block++ {
		if len(unsound) > 0 && unsound[0] == block {
			unsound = unsound[1:]
			continue
		}
		from, to := c.Body.Range(block)
		c.put(block, r.data[from-s.From:to-s.From])
	}
}
