package static

import (
	"context"
	"errors"
	"slices"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/quick"
)

// dryRun is a source that waits for nothing, and notes what it would wait for.
type dryRun struct {
	source
	requested map[uint64]bool // blocks, in the rounds so far
	missing   []blocks.Span
	failed    error // of a read of something that was fetched and evicted again
}

var errNotFetched = errors.New("not fetched yet")

func (r *dryRun) Read(from, to, ahead uint64) ([]byte, error) {
	for block := from / blocks.Size; block*blocks.Size < to; block++ {
		if !r.requested[block] && !r.Has(max(from, block*blocks.Size), min(to, (block+1)*blocks.Size)) {
			if to-from <= longestPrefetch {
				r.missing = append(r.missing, blocks.Span{From: from, To: ahead})
			}
			return nil, errNotFetched
		}
	}
	if r.failed != nil { // or each key would wait for a failure of its own
		return nil, r.failed
	}
	b, err := r.source.Read(from, to, ahead)
	if !errors.Is(err, errs.ErrCorrupt) {
		r.failed = err
	}
	return b, err
}

// longestPrefetch keeps one huge value from pushing the others out of a cache.
const longestPrefetch = 64 << 10

// getManyInRounds is GetMany for a source. In each round it takes every lookup as far as
// it goes without waiting, and then fetches together what they all need next.
func (v *view) getManyInRounds(ctx context.Context, keys [][]byte, batch int, fn func(int, []byte) error) (err error) {
	m := many{view: v, keys: keys, buf: v.decoder().borrow()}
	defer m.buf.release()
	if v.Compressed() && len(keys) > 0 {
		_, err = v.decoder().table()
	}
	for base := 0; base < len(keys) && err == nil; base += batch {
		end := min(base+batch, len(keys))
		if err = ctx.Err(); err == nil {
			err = v.prefetchAll(keys[base:end])
		}
		for i := uint(base); i < uint(end) && err == nil; i++ {
			m.hashes[i%quick.RingSize] = v.hasher.Sum(keys[i])
			err = m.answer(i, fn)
		}
	}
	return err
}

func (v *view) prefetchAll(keys [][]byte) error {
	r := &dryRun{source: v.source, requested: map[uint64]bool{}}
	stage, waiting := v.withSource(r), slices.Clone(keys)
	for len(waiting) > 0 {
		waiting = slices.DeleteFunc(waiting, func(key []byte) bool {
			before := len(r.missing)
			if value, found, _ := stage.find(key, v.hasher.Sum(key)); found && v.Compressed() {
				_, _ = stage.decoder().unshare(value) // the lookup itself will meet any error again
			}
			return len(r.missing) == before
		})
		if r.failed != nil {
			return r.failed
		}
		for _, s := range r.missing {
			for block := s.From / blocks.Size; block*blocks.Size < s.To; block++ {
				r.requested[block] = true
			}
		}
		if err := r.Fetch(r.missing); err != nil {
			return err
		}
		r.missing = r.missing[:0]
	}
	return nil
}
