package index

import (
	"cmp"
	"context"
	"errors"
	"sync"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/spool"
)

// Builder writes a new index from pairs in any order, within a memory budget.
// The file appears whole when Finish succeeds, and until then whatever is at the
// path is untouched. For a static index, the same pairs and options give the
// same bytes.
//
// Its methods are safe for concurrent use. Always end it, with Finish or a deferred
// Abort: most of its memory is outside the heap, where the collector and
// GOMEMLIMIT do not count it.
type Builder struct {
	path  string
	place file.Place // of path, whatever the working directory is by Finish
	opts  BuildOptions

	mu      sync.Mutex   // guards the rest
	spool   *spool.Spool // nil once ended
	scratch *file.File   // where the spool spills
	census  cell.Census
	err     error // of an Add that spoiled the spool
}

// NewBuilder starts an index that will be at path.
func NewBuilder(path string, opts *BuildOptions) (*Builder, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	if err := checkNoWriter(file.At(path)); err != nil {
		return nil, err // early, before the caller has read all its input
	}
	place, err := file.Anchor(path)
	if err != nil {
		return nil, err
	}
	b := &Builder{path: path, place: place, opts: o}
	if err := b.startSpool(o.Memory / 2); err != nil {
		return nil, errors.Join(err, place.Close())
	}
	return b, nil
}

// preamble has the latest version that the options allow.
func (b *Builder) preamble() preamble {
	p := newPreamble(b.opts.Kind, b.opts.Hash, b.opts.Seed)
	p.Version = cmp.Or(uint32(b.opts.FormatVersion), p.Version)
	return p
}

func (b *Builder) startSpool(budget int64) error {
	scratch, err := b.place.Scratch()
	if err != nil {
		return err
	}
	p := b.preamble()
	h := p.hasher(0)
	b.spool, b.scratch = spool.New(h.sum, budget, scratch), scratch
	return nil
}

// Add copies a pair in. A repeated key comes to light in Finish. After
// [ErrTooLarge] the builder can go on; after any other error it cannot.
func (b *Builder) Add(key, value []byte) error {
	if err := checkSizes(key, value); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spool == nil {
		return ErrClosed
	}
	if b.err == nil {
		b.census.Add(len(key), len(value))
		b.err = b.spool.Add(key, value, b.census.Records)
	}
	return b.err
}

// Finish writes the index, using every core, and publishes it durably. It ends
// the builder whether or not it succeeds. It returns [ErrLocked] if the path
// holds a table that has a writer.
func (b *Builder) Finish(ctx context.Context) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spool == nil {
		return ErrClosed
	}
	defer func() { err = errors.Join(err, b.end()) }()
	if b.err != nil {
		return b.err
	}
	if err := b.spool.Flush(); err != nil {
		return err
	}
	if err = b.write(ctx); errors.Is(err, errCollision) {
		if err = b.moveToUniversal(ctx); err == nil {
			err = b.write(ctx)
		}
	}
	return err
}

func (b *Builder) write(ctx context.Context) error {
	if b.opts.OnDuplicate != DuplicateFail || b.opts.Kind == KindTable {
		if err := b.recount(ctx); err != nil {
			return err
		}
	}
	if b.opts.Kind == KindTable {
		return b.finishTable(ctx)
	}
	err := b.finishStatic(ctx)
	if errors.Is(err, ErrDuplicateKey) {
		return cmp.Or(b.recount(ctx), err) // to name the earliest, not whichever was met first
	}
	return err
}

// Abort ends the builder and discards its pairs. After Finish it does nothing.
func (b *Builder) Abort() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.spool == nil {
		return nil
	}
	return b.end()
}

func (b *Builder) end() error {
	b.spool.Discard()
	b.spool = nil
	return errors.Join(b.scratch.Close(), b.place.Close())
}

// recount takes the census again without duplicates, or reports the first of
// them if that is the policy.
func (b *Builder) recount(ctx context.Context) error {
	type tally struct {
		census    cell.Census
		duplicate *spool.Duplicate
	}
	var total tally
	err := eachGroup(ctx, b, partitionBits(&b.census, 1),
		func(t *tally, g *spool.Group, _ groupRange) error {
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
	if d := total.duplicate; d != nil && b.opts.OnDuplicate == DuplicateFail {
		return &DuplicateKeyError{d.Key, int64(d.First), int64(d.Second)}
	}
	b.census = total.census
	return nil
}

// errCollision means that distinct keys have one hash, which no seed may cure.
var errCollision = errors.New("keys collide in full")

// moveToUniversal spools the records again, under the other family.
func (b *Builder) moveToUniversal(ctx context.Context) error {
	old, oldScratch := b.spool, b.scratch
	b.opts.Hash = HashUniversal
	if err := b.startSpool(b.opts.Memory / 8); err != nil {
		return err
	}
	defer old.Discard()
	err := old.Each(func(key, value []byte, ordinal uint64) error {
		if ordinal%1024 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		return b.spool.Add(key, value, ordinal)
	})
	if err == nil {
		err = b.spool.Flush()
	}
	return errors.Join(err, oldScratch.Close())
}

// build makes an index from records.
func build(ctx context.Context, path string, opts *BuildOptions, records source) error {
	b, err := NewBuilder(path, opts)
	if err != nil {
		return err
	}
	if err := records(b.Add); err != nil {
		return errors.Join(err, b.Abort())
	}
	return b.Finish(ctx)
}

func (b *Builder) finishTable(ctx context.Context) error {
	h := newTableHeader(b.opts.Hash, b.opts.Seed, uint64(b.opts.Capacity), b.opts.AutoGrow)
	if keys := b.census.Records; keys > h.Capacity {
		if !h.AutoGrow {
			return errFull(b.path, keys, h.Capacity)
		}
		h.Capacity = keys
	}
	return writeTable(b.place, h, func(add func(key, value []byte) error) error {
		return eachGroup(ctx, b, partitionBits(&b.census, 1),
			func(*struct{}, *spool.Group, groupRange) error { return nil },
			func(_ *struct{}, g *spool.Group) (err error) {
				for i := 0; i < len(g.Entries) && err == nil; i++ {
					err = add(g.Record(g.Entries[i]))
				}
				return err
			})
	})
}
