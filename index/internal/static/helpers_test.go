package static

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
)

// options are those of a build, as package index has them.
type options struct {
	Scheme        Scheme
	Hash          format.Family
	Seed          uint64
	FormatVersion uint32
	Compress      bool
	Memory        int64
	OnDuplicate   gather.Policy
}

func build(ctx context.Context, path string, opts *options, records mapped.Source) error {
	opts = cmp.Or(opts, new(options))
	preamble := format.NewPreamble(format.Static, opts.Hash, opts.Seed)
	preamble.Version = cmp.Or(opts.FormatVersion, preamble.Version)
	p, err := gather.New(path, gather.Options{Preamble: preamble, Memory: cmp.Or(opts.Memory, 256<<20), OnDuplicate: opts.OnDuplicate})
	if err != nil {
		return err
	}
	publish := func(f *file.File) error { return errors.Join(f.Publish(), f.Close()) }
	if err = records(p.Add); err == nil {
		err = p.Finish(ctx, func() error {
			return Build(ctx, p, BuildOptions{Scheme: opts.Scheme, Compress: opts.Compress, KeepVersion: opts.FormatVersion != 0, Publish: publish})
		})
	}
	return errors.Join(err, p.Close())
}

func buildAt(t testing.TB, path string, p Pairs, opts *options) string {
	t.Helper()
	Must(t, build(t.Context(), path, opts, PairsSource(p)))
	return path
}

func buildFile(t testing.TB, p Pairs, opts *options) string { return buildAt(t, TempPath(t), p, opts) }

func open(path string) (*Index, error) {
	f, err := file.Open(path)
	if err != nil {
		return nil, err
	}
	s := new(Index)
	return s, s.OpenFile(f, Options{})
}

func fromBytes(data []byte, opts *Options) (*Index, error) {
	s := new(Index)
	return s, s.OpenBytes(data, *cmp.Or(opts, new(Options)))
}

// openReader opens an index for the rest of the test.
func openReader(t testing.TB, path string) *Index {
	t.Helper()
	s, err := open(path)
	Must(t, err)
	t.Cleanup(func() { Must(t, s.Close()) })
	return s
}

func expectFile(t testing.TB, path string, want Pairs) {
	t.Helper()
	s := openReader(t, path)
	Expect(t, s, want)
	Must(t, s.Close())
}

func salvage(ctx context.Context, src, dst string) (result report.Salvage, err error) {
	data, err := os.ReadFile(src)
	if err != nil {
		return result, err
	}
	err = Salvage(ctx, mapped.NewView(src, slices.Clip(data)), &result, func(p format.Preamble, o BuildOptions, records mapped.Source) error {
		return build(ctx, dst, &options{Scheme: o.Scheme, Compress: o.Compress, Hash: p.Family, Seed: p.Seed, FormatVersion: p.Version, OnDuplicate: gather.KeepFirst}, records)
	})
	return result, err
}

// staticVariants are both schemes in both layouts, and compression. Only version 2 is packed.
var staticVariants = map[string]options{
	"compact":    {FormatVersion: 1},
	"fks":        {FormatVersion: 1, Scheme: FKS},
	"packed":     {FormatVersion: 2},
	"compressed": {FormatVersion: 2, Compress: true},
	"packed-fks": {FormatVersion: 2, Scheme: FKS},
}

// eachStatic runs a test for each of staticVariants.
func eachStatic(t *testing.T, test func(t *testing.T, opts *options)) {
	for _, name := range slices.Sorted(maps.Keys(staticVariants)) {
		opts := staticVariants[name]
		t.Run(name, func(t *testing.T) { forcePacked(t); test(t, &opts) })
	}
}

// forcePacked packs every file of version 2, whatever its records.
func forcePacked(t testing.TB) { Override(t, &AlwaysPack, true) }

func layoutOf(data []byte) layout {
	l, _ := newLayout(format.Decode[header]((*format.RawHeader)(data)))
	return l
}
