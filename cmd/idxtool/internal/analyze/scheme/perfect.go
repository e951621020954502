package scheme

import (
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/hashidx/hashidx/index"
)

// Perfect is a [Set] that is a real static index, with empty values, in memory.
type Perfect struct {
	Stats index.Stats

	static *index.Static
	spell  func(Key) []byte
}

// NewPerfect builds an index of the keys 0 to n-1, whose bytes spell gives.
func NewPerfect(ctx context.Context, n int, spell func(Key) []byte, opts *index.BuildOptions) (*Perfect, error) {
	data, err := buildImage(ctx, n, spell, opts)
	if err != nil {
		return nil, err
	}
	static, err := index.FromBytes(data, nil)
	if err != nil {
		return nil, err
	}
	stats, err := static.Stats()
	if err != nil {
		return nil, err
	}
	return &Perfect{Stats: stats, static: static, spell: spell}, nil
}

// buildImage goes through a temporary file, as a Builder writes nothing else.
func buildImage(ctx context.Context, n int, spell func(Key) []byte, opts *index.BuildOptions) (data []byte, err error) {
	dir, err := os.MkdirTemp("", "idxtool-analyze-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	path := filepath.Join(dir, "sample.idx")
	b, err := index.NewBuilder(path, opts)
	if err != nil {
		return nil, err
	}
	for k := range Key(n) {
		if err := b.Add(spell(k), nil); err != nil {
			return nil, errors.Join(err, b.Abort())
		}
	}
	if err := b.Finish(ctx); err != nil {
		return nil, errors.Join(err, b.Abort())
	}
	return os.ReadFile(path)
}

// Find implements [Set]. An index does not count its probes, but it has no way
// to take more than two: the key's bucket, then its slot.
func (p *Perfect) Find(k Key) (found bool, probes int) {
	// Stats has read every byte, so an error can only be about the key itself.
	found, err := p.static.Has(p.spell(k))
	return found && err == nil, 2
}

// Bytes implements [Set].
func (p *Perfect) Bytes() int64 { return p.Stats.FileBytes - p.Stats.KeyBytes }
