package index

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

func buildAt(t testing.TB, path string, p Pairs, opts *BuildOptions) string {
	t.Helper()
	Must(t, build(t.Context(), path, opts, PairsSource(p)))
	return path
}

func buildFile(t testing.TB, p Pairs, opts *BuildOptions) string {
	t.Helper()
	return buildAt(t, TempPath(t), p, opts)
}

// openReader opens an index for the rest of the test.
func openReader(t testing.TB, path string) Reader {
	t.Helper()
	r, err := Open(path, nil)
	Must(t, err)
	t.Cleanup(func() { Must(t, r.Close()) })
	return r
}

// newTable creates a table that is verified and closed at the end of the test.
func newTable(t testing.TB, opts *Options) (*Table, string) {
	t.Helper()
	path := TempPath(t)
	table, err := Create(path, opts)
	Must(t, err)
	t.Cleanup(func() {
		Must(t, table.Close())
		r, err := Open(path, nil)
		Must(t, err)
		Must(t, errors.Join(r.Verify(Background), r.Close()))
	})
	return table, path
}

// expectFile is expect for a file.
func expectFile(t Fataler, path string, want Pairs) {
	t.Helper()
	r, err := Open(path, nil)
	Must(t, err)
	defer func() { Must(t, r.Close()) }()
	Expect(t, r, want)
}

// staticVariants are both schemes in both layouts, and compression. Only version 2 is packed.
var staticVariants = map[string]BuildOptions{
	"compact":    {FormatVersion: 1},
	"fks":        {FormatVersion: 1, Scheme: SchemeFKS},
	"packed":     {FormatVersion: 2},
	"compressed": {FormatVersion: 2, Compress: true},
	"packed-fks": {FormatVersion: 2, Scheme: SchemeFKS},
}

// eachStatic runs a test for each of staticVariants.
func eachStatic(t *testing.T, test func(t *testing.T, opts *BuildOptions)) {
	for _, name := range slices.Sorted(maps.Keys(staticVariants)) {
		system := WithoutSyncs()
		system.AlwaysPack = true
		opts := intercept.With(staticVariants[name], system)
		t.Run(name, func(t *testing.T) { test(t, &opts) })
	}
}

// eachKind runs a test for each of staticVariants and for a table.
func eachKind(t *testing.T, test func(t *testing.T, opts *BuildOptions)) {
	eachStatic(t, test)
	t.Run("table", func(t *testing.T) {
		opts := Unsynced(&BuildOptions{Kind: KindTable})
		intercept.Of(opts).Random = rand.New(rand.NewPCG(1, 0)).Uint64
		test(t, opts)
	})
}
