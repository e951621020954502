// Package gather collects the pairs of a new index, of either kind, within a memory
// budget. It gives them back in order of hash and without duplicates, so that what is
// made of them does not depend on the order of the input, the cores or the budget.
package gather

import (
	"cmp"
	"context"
	"errors"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/spool"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Policy says what to do with a key that is added twice.
type Policy uint8

// The policies.
const (
	Fail Policy = iota
	KeepFirst
	KeepLast
	Join
)

// Options are those of a build that do not depend on its kind.
type Options struct {
	format.Preamble // of the latest version that is allowed
	Memory          int64
	OnDuplicate     Policy
	Separator       string // for Join, and then not empty
	System          *intercept.System
}

// Pairs is the input of one build. It is not safe for concurrent use.
type Pairs struct {
	Options
	Place  file.Place // whatever the working directory is by the end
	Census cell.Census

	spool   *spool.Spool
	scratch *file.File // where the spool spills
	err     error      // of an Add that left the spool of no use
}

// New starts the pairs of an index that will be at path. The caller closes them.
func New(path string, opts Options) (*Pairs, error) {
	place, err := file.Anchor(path)
	if err != nil {
		return nil, err
	}
	p := &Pairs{Options: opts, Place: intercept.With(place, opts.System)}
	if err := p.startSpool(opts.Memory / 2); err != nil {
		return nil, errors.Join(err, place.Close())
	}
	return p, nil
}

func (p *Pairs) startSpool(budget int64) error {
	scratch, err := p.Place.Scratch()
	if err != nil {
		return err
	}
	h := p.Hasher(0).On(p.System)
	p.spool, p.scratch = spool.New(h.Sum, budget, scratch), scratch
	return nil
}

// Add copies a pair in. Its lengths must be within the limits.
func (p *Pairs) Add(key, value []byte) error {
	if p.err == nil {
		p.Census.Add(len(key), len(value))
		p.err = p.spool.Add(key, value, p.Census.Records)
	}
	return p.err
}

// Close frees the pairs.
func (p *Pairs) Close() error {
	p.spool.Discard()
	return errors.Join(p.scratch.Close(), p.Place.Close())
}

// Finish has write make the index, a second time if the hash family must change.
// A key that is repeated against the policy gives a *spool.Duplicate.
func (p *Pairs) Finish(ctx context.Context, write func() error) error {
	if p.err != nil {
		return p.err
	}
	err := p.spool.Flush()
	if err == nil {
		err = p.write(ctx, write)
	}
	if errors.Is(err, errCollision) {
		if err = p.moveToUniversal(ctx); err == nil {
			err = p.write(ctx, write)
		}
	}
	return err
}

func (p *Pairs) write(ctx context.Context, write func() error) error {
	if p.OnDuplicate != Fail || p.Kind == format.Table {
		if err := p.recount(ctx); err != nil {
			return err
		}
	}
	err := write()
	if errors.Is(err, errs.ErrDuplicateKey) {
		return cmp.Or(p.recount(ctx), err) // to name the earliest, not whichever was met first
	}
	return err
}

// recount takes the census again without duplicates, or reports the first of
// them if that is the policy.
func (p *Pairs) recount(ctx context.Context) error {
	type tally struct {
		census    cell.Census
		duplicate *spool.Duplicate
	}
	var total tally
	err := EachGroup(ctx, p, p.PartitionBits(1),
		func(t *tally, g *spool.Group, _ Range) error {
			*t = tally{duplicate: g.Duplicate}
			for _, e := range g.Entries {
				key, value := g.Record(e)
				t.census.Add(len(key), len(value))
			}
			return nil
		},
		func(t *tally, _ *spool.Group) error {
			total.census.Merge(&t.census)
			total.duplicate = spool.Earlier(total.duplicate, t.duplicate)
			return nil
		})
	if err != nil {
		return err
	}
	if d := total.duplicate; d != nil && p.OnDuplicate == Fail {
		return d
	}
	p.Census = total.census
	return nil
}

// errCollision means that distinct keys have one hash, which no seed may cure.
var errCollision = errors.New("keys collide in full")

// moveToUniversal spools the records again, under the other family.
func (p *Pairs) moveToUniversal(ctx context.Context) error {
	old, oldScratch := p.spool, p.scratch
	p.Family = format.Universal
	if err := p.startSpool(p.Memory / 8); err != nil {
		return err
	}
	defer old.Discard()
	err := old.Each(func(key, value []byte, ordinal uint64) error {
		if ordinal%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return p.spool.Add(key, value, ordinal)
	})
	if err == nil {
		err = p.spool.Flush()
	}
	return errors.Join(err, oldScratch.Close())
}

// Source returns the pairs one at a time.
func (p *Pairs) Source(ctx context.Context) mapped.Source {
	return func(add func(key, value []byte) error) error {
		return EachGroup(ctx, p, p.PartitionBits(1),
			func(*struct{}, *spool.Group, Range) error { return nil },
			func(_ *struct{}, g *spool.Group) (err error) {
				for i := 0; i < len(g.Entries) && err == nil; i++ {
					err = add(g.Record(g.Entries[i]))
				}
				return err
			})
	}
}

// A partition is small enough for its search to run in the first-level cache,
// and for a few of them to fit in any memory budget that matters.
const (
	partitionKeys  = 16 << 10
	partitionBytes = 4 << 20
)

// PartitionBits returns how many bits of the hash pick a partition, if those are
// to be finer by a factor.
func (p *Pairs) PartitionBits(fineness uint64) int {
	c := &p.Census
	return bits.Len64(min(max(c.Records*fineness/partitionKeys, c.Bytes*fineness/partitionBytes), c.Records/2))
}
