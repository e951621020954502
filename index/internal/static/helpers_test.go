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
	"github.com/hashidx/hashidx/index/internal/staticbuild"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// options are those of a build, as package index has them.
type options struct {
	Scheme        staticfile.Scheme
	Hash          format.Family
	Seed          uint64
	FormatVersion uint32
	Compress      bool
	Memory        int64
	OnDuplicate   gather.Policy

	AlwaysPack bool
	ForcedHash *uint64
}

func build(ctx context.Context, path string, opts *options, records mapped.Source) error {
	opts = cmp.Or(opts, new(options))
	preamble := format.NewPreamble(format.Static, opts.Hash, opts.Seed)
	preamble.Version = cmp.Or(opts.FormatVersion, preamble.Version)
	system := WithoutSyncs()
	system.AlwaysPack, system.ForcedHash = opts.AlwaysPack, opts.ForcedHash
	p, err := gather.New(path, gather.Options{Preamble: preamble, Memory: cmp.Or(opts.Memory, 256<<20), OnDuplicate: opts.OnDuplicate, System: system})
	if err != nil {
		return err
	}
	publish := func(f *file.File) error { return errors.Join(f.Publish(), f.Close()) }
	if err = records(p.Add); err == nil {
		err = p.Finish(ctx, func() error {
			return staticbuild.Build(ctx, p, staticbuild.Options{Scheme: opts.Scheme, Compress: opts.Compress, KeepVersion: opts.FormatVersion != 0, Publish: publish})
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
	err = Salvage(ctx, mapped.NewView(src, slices.Clip(data)), &result, func(h staticfile.Header, records mapped.Source) error {
		return build(ctx, dst, &options{Scheme: h.Scheme, Compress: h.Compressed(), Hash: h.Family, Seed: h.Seed, FormatVersion: h.Version, OnDuplicate: gather.KeepFirst}, records)
	})
	return result, err
}

// staticVariants are both schemes in both layouts, and compression. Only version 2 is packed.
var staticVariants = map[string]options{
	"compact":    {FormatVersion: 1},
	"fks":        {FormatVersion: 1, Scheme: staticfile.FKS},
	"packed":     {FormatVersion: 2, AlwaysPack: true},
	"compressed": {FormatVersion: 2, AlwaysPack: true, Compress: true},
	"packed-fks": {FormatVersion: 2, AlwaysPack: true, Scheme: staticfile.FKS},
}

// eachStatic runs a test for each of staticVariants.
func eachStatic(t *testing.T, test func(t *testing.T, opts *options)) {
	for _, name := range slices.Sorted(maps.Keys(staticVariants)) {
		opts := staticVariants[name]
		t.Run(name, func(t *testing.T) { test(t, &opts) })
	}
}

// alwaysPack packs a file whatever its records.
var alwaysPack = &options{AlwaysPack: true}

func layoutOf(data []byte) staticfile.Layout {
	l, _ := staticfile.NewLayout(format.Decode[staticfile.Header]((*format.RawHeader)(data)))
	return l
}
