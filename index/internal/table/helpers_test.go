package table

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/internal/intercept"
)

// opening turns one of the ways to open a Table into a function that returns it.
func opening(how func(*Table, string, Options) error) func(string, *Options) (*Table, error) {
	return func(path string, opts *Options) (*Table, error) {
		t := new(Table)
		if err := how(t, path, *cmp.Or(opts, new(Options))); err != nil {
			return nil, err
		}
		return t, nil
	}
}

var (
	create       = opening((*Table).Create)
	open         = opening(func(t *Table, path string, opts Options) error { return t.Open(path, opts, nil) })
	openOrCreate = opening(func(t *Table, path string, opts Options) error { return t.OpenOrCreate(path, opts, nil) })

	readOnly = &Options{ReadOnly: true}
)

func (t *Table) Put(key, value []byte) error {
	_, err := t.Change(record.Put, key, value, nil)
	return err
}

func (t *Table) Delete(key []byte) (bool, error) { return t.Change(record.Delete, key, nil, nil) }

// batch is the argument of Apply.
type batch struct {
	records []byte
	count   int
}

func (b *batch) Put(key, value []byte) {
	*b = batch{record.Append(b.records, record.Put, key, value), b.count + 1}
}
func (b *batch) Delete(key []byte) {
	*b = batch{record.Append(b.records, record.Delete, key, nil), b.count + 1}
}

func buildAt(t testing.TB, path string, p Pairs, opts *Options) string {
	t.Helper()
	Must(t, Build(file.At(path), *cmp.Or(opts, new(Options)), 0, uint64(len(p)), PairsSource(p)))
	return path
}

func buildFile(t testing.TB, p Pairs, opts *Options) string { return buildAt(t, TempPath(t), p, opts) }

func salvage(ctx context.Context, src, dst string) (result report.Salvage, err error) {
	f, err := file.Open(src)
	if err != nil {
		return result, err
	}
	m, err := mapped.Whole(f)
	if err == nil {
		err = errors.Join(Salvage(ctx, f, m, dst, &result), m.Close())
	}
	return result, errors.Join(err, f.Close())
}

// abandon lets go of a table as a killed process would.
func abandon(t Fataler, table *Table) {
	t.Helper()
	Must(t, table.abandon())
}

// seedTables makes the seeds and salts of new tables repeatable.
func seedTables(t testing.TB) { Override(t, &Random, rand.New(rand.NewPCG(1, 0)).Uint64) }

// mapExactly takes away the addresses past the end of a file, which hide many faults.
func mapExactly(t testing.TB) {
	intercept.ExactMappings.Store(true)
	t.Cleanup(func() { intercept.ExactMappings.Store(false) })
}

// locates reports whether err names a range that holds offset.
func locates(err error, offset int64) bool {
	d, ok := errors.AsType[errs.Damage](err)
	return ok && d.Region != "" && d.Offset <= offset && offset < d.Offset+d.Bytes
}

// openReader opens an index for the rest of the test.
func openReader(t testing.TB, path string) *Table {
	t.Helper()
	r, err := open(path, readOnly)
	Must(t, err)
	t.Cleanup(func() { Must(t, r.Close()) })
	return r
}

// newTable creates a table that is verified and closed at the end of the test.
func newTable(t testing.TB, opts *Options) (*Table, string) {
	t.Helper()
	path := TempPath(t)
	table, err := create(path, opts)
	Must(t, err)
	t.Cleanup(func() {
		Must(t, table.Close())
		r, err := open(path, readOnly)
		Must(t, err)
		Must(t, errors.Join(r.Verify(Background), r.Close()))
	})
	return table, path
}

// expectFile is expect for a file.
func expectFile(t Fataler, path string, want Pairs) {
	t.Helper()
	r, err := open(path, readOnly)
	Must(t, err)
	defer func() { Must(t, r.Close()) }()
	Expect(t, r, want)
}
