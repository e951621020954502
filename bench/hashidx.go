package main

import (
	"context"
	"errors"
	"slices"

	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

var (
	static     = &engine{id: "static", name: "static", build: buildStatic, open: openStatic(nil)}
	compressed = &engine{id: "compressed", name: "compressed", build: buildCompressed, open: openStatic(nil)}
	table      = &engine{id: "table", name: "table", build: buildTable, open: openTable(nil)}
)

func init() {
	skip := &index.Options{SkipChecksums: true}
	static.unchecked = &engine{id: "static-unchecked", borrows: static, open: openStatic(skip)}
	// A table has one writer at a time, so this one needs a file of its own.
	table.unchecked = &engine{id: "table-unchecked", build: buildTable, open: openTable(skip)}
}

// manyKeys is the number of keys in a call to GetMany.
const manyKeys = 1000

// ours is what the two kinds do alike. Their Lookup loops are written twice,
// as a program would call them: neither an interface nor a type parameter
// gives a direct call.
type ours struct{ index.Reader }

func (o ours) Chain(q *workload.Queries) (uint64, error) { return getFunc(o.GetAppend).Chain(q) }

func (o ours) LookupMany(q *workload.Queries) (sum uint64, err error) {
	buf := newBuffer()
	fold := func(_ int, value []byte) error { //nolint:unparam // GetMany asks for this form
		sum = workload.Fold(sum, append(buf, value...))
		return nil
	}
	for keys := range slices.Chunk(q.Keys, manyKeys) {
		if err := o.GetMany(keys, fold); err != nil {
			return 0, err
		}
	}
	return sum, nil
}

// reader gives the handle inside a store of ours.
func reader(s store) index.Reader { return s.(interface{ handle() index.Reader }).handle() }

func (o ours) handle() index.Reader { return o.Reader }

type staticStore struct {
	ours
	static *index.Static
}

func buildStatic(path string, r *workload.Records) error {
	return buildStaticFrom(path, r.Len(), r.At)
}

func buildCompressed(path string, r *workload.Records) error {
	return buildWith(path, &index.BuildOptions{Compress: true}, r.Len(), r.At)
}

func buildStaticFrom(path string, n int, record func(i int) (key, value []byte)) error {
	return buildWith(path, nil, n, record)
}

func buildWith(path string, opts *index.BuildOptions, n int, record func(i int) (key, value []byte)) error {
	b, err := index.NewBuilder(path, opts)
	if err != nil {
		return err
	}
	for i := range n {
		if err := b.Add(record(i)); err != nil {
			return errors.Join(err, b.Abort())
		}
	}
	return b.Finish(context.Background())
}

func openStatic(opts *index.Options) func(source) (store, error) {
	return func(src source) (store, error) {
		s, err := index.OpenStatic(src.path, opts)
		return staticStore{ours{s}, s}, err
	}
}

func (s staticStore) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf, static := newBuffer(), s.static
	for _, key := range q.Keys {
		value, found, err := static.GetAppend(buf, key)
		if err != nil {
			return 0, err
		}
		if found {
			sum = workload.Fold(sum, value)
		}
	}
	return sum, nil
}

type tableStore struct {
	ours
	table *index.Table
}

func buildTable(path string, r *workload.Records) error {
	t, err := index.Create(path, &index.Options{Capacity: r.Len()})
	if err != nil {
		return err
	}
	return errors.Join(tableStore{table: t}.Put(r, false), t.Close())
}

func openTable(opts *index.Options) func(source) (store, error) {
	return func(src source) (store, error) {
		t, err := index.OpenTable(src.path, opts)
		return tableStore{ours{t}, t}, err
	}
}

func (s tableStore) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf, table := newBuffer(), s.table
	for _, key := range q.Keys {
		value, found, err := table.GetAppend(buf, key)
		if err != nil {
			return 0, err
		}
		if found {
			sum = workload.Fold(sum, value)
		}
	}
	return sum, nil
}

func (s tableStore) Put(r *workload.Records, syncEach bool) error {
	if syncEach {
		return putAll(r, s.table.Put, s.table.Sync)
	}
	for i := range r.Len() {
		if err := s.table.Put(r.At(i)); err != nil {
			return err
		}
	}
	return nil
}

func (s tableStore) Delete(q *workload.Queries) error {
	for _, key := range q.Keys {
		if _, err := s.table.Delete(key); err != nil {
			return err
		}
	}
	return nil
}
