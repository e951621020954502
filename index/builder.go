package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/spool"
	"github.com/hashidx/hashidx/index/internal/staticbuild"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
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
	opts BuildOptions

	mu    sync.Mutex    // guards pairs
	pairs *gather.Pairs // nil once ended
}

// NewBuilder starts an index that will be at path.
func NewBuilder(path string, opts *BuildOptions) (*Builder, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	system := intercept.Of(o)
	if err := draft.CheckPublishable(intercept.With(file.At(path), system)); err != nil {
		return nil, err // early, before the caller has read all its input
	}
	p := format.NewPreamble(format.Kind(slices.Index(kinds, o.Kind)), familyOf(o.Hash), o.Seed)
	p.Version = cmp.Or(uint32(o.FormatVersion), p.Version)
	pairs, err := gather.New(path, gather.Options{
		Preamble: p, Memory: o.Memory, System: system,
		OnDuplicate: gather.Policy(slices.Index(policies, o.OnDuplicate)), Separator: cmp.Or(o.Separator, "\n"),
	})
	if err != nil {
		return nil, err
	}
	return &Builder{opts: o, pairs: pairs}, nil
}

// Add copies a pair in. A repeated key is not detected until Finish. After
// [ErrTooLarge] the builder can go on; after any other error it cannot.
func (b *Builder) Add(key, value []byte) error {
	if err := checkSizes(key, value); err != nil {
		return err
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pairs == nil {
		return ErrClosed
	}
	return b.pairs.Add(key, value)
}

// Finish writes the index, using every core, and publishes it durably. It ends
// the builder whether or not it succeeds. It returns [ErrLocked] if the path
// holds a table that has a writer, and [ErrTooLarge] if [DuplicateJoin] makes a
// value of over [MaxValueSize].
func (b *Builder) Finish(ctx context.Context) (err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pairs == nil {
		return ErrClosed
	}
	defer func() { err = errors.Join(err, b.end()) }()
	err = b.pairs.Finish(ctx, func() error { return b.write(ctx) })
	if d, ok := errors.AsType[*spool.Duplicate](err); ok {
		return &DuplicateKeyError{d.Key, int64(d.First), int64(d.Second)}
	} else if errors.Is(err, spool.ErrLongJoin) {
		return fmt.Errorf("%w: %w", ErrTooLarge, err)
	}
	return err
}

func (b *Builder) write(ctx context.Context) error {
	o, p := &b.opts, b.pairs
	if o.Kind == KindTable {
		s := tablefile.Settings{Capacity: uint64(o.Capacity), AutoGrow: o.AutoGrow, Family: p.Family, Seed: o.Seed}
		return draft.Build(p.Place, s, p.Census.Records, p.Source(ctx))
	}
	scheme := staticfile.Scheme(slices.Index(schemes, o.Scheme))
	return staticbuild.Build(ctx, p, staticbuild.Options{
		Scheme: scheme, Compress: o.Compress, KeepVersion: o.FormatVersion != 0 || o.Compress, Publish: draft.Publish,
	})
}

// Abort ends the builder and discards its pairs. After Finish it does nothing.
func (b *Builder) Abort() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.pairs == nil {
		return nil
	}
	return b.end()
}

func (b *Builder) end() error {
	defer func() { b.pairs = nil }()
	return b.pairs.Close()
}

// build makes an index from records.
func build(ctx context.Context, path string, opts *BuildOptions, records mapped.Source) error {
	b, err := NewBuilder(path, opts)
	if err != nil {
		return err
	}
	if err := records(b.Add); err != nil {
		return errors.Join(err, b.Abort())
	}
	return b.Finish(ctx)
}
