//go:build linux

package systemtest

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

// system is handed to each table and builder that a test may want to hook into. The tests
// run one at a time.
var system = new(intercept.System)

// watched returns options that carry system.
func watched[T any, P intercept.Carries[T]](opts T) *T {
	return new(intercept.With[T, P](opts, system))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t *testing.T, err, want error, says string) {
	t.Helper()
	if !errors.Is(err, want) || !strings.Contains(err.Error(), says) {
		t.Fatalf("got error %v, want %v saying %q", err, want, says)
	}
}

// sharedDir returns a directory that every user may write in.
func sharedDir(t *testing.T) string {
	dir := t.TempDir()
	must(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o755), os.Chmod(dir, 0o777)))
	return dir
}

func key(i int) []byte   { return fmt.Appendf(nil, "k%d", i) }
func value(i int) []byte { return bytes.Repeat(fmt.Appendf(nil, "%09d", i), 100) }

func putRange(table *index.Table, from, to int) error {
	for i := from; i < to; i++ {
		if err := table.Put(key(i), value(i)); err != nil {
			return err
		}
	}
	return nil
}

// change opens a table for one piece of work.
func change(path string, work func(*index.Table) error) error {
	table, err := index.OpenOrCreate(path, watched(index.Options{}))
	if err != nil {
		return err
	}
	return errors.Join(work(table), table.Close())
}

func fill(path string, from, to int) error {
	return change(path, func(table *index.Table) error { return putRange(table, from, to) })
}

func create(t *testing.T, path string, capacity int) *index.Table {
	t.Helper()
	table, err := index.Create(path, watched(index.Options{Capacity: capacity}))
	must(t, err)
	t.Cleanup(func() { must(t, table.Close()) })
	return table
}

func openTable(t *testing.T, path string) *index.Table {
	t.Helper()
	table, err := index.OpenTable(path, watched(index.Options{}))
	must(t, err)
	t.Cleanup(func() { must(t, table.Close()) })
	return table
}

// build makes a static index of the first keys.
func build(t *testing.T, path string, keys int) error {
	b, err := index.NewBuilder(path, watched(index.BuildOptions{}))
	if err != nil {
		return err
	}
	for i := range keys {
		err = errors.Join(err, b.Add(key(i), value(i)))
	}
	return errors.Join(err, b.Finish(t.Context()))
}

func open(t *testing.T, path string) index.Reader {
	t.Helper()
	r, err := index.Open(path, watched(index.Options{}))
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	return r
}

// expect checks that r holds the first keys and no others.
func expect(t *testing.T, r index.Reader, keys int) {
	t.Helper()
	for i := range keys {
		if got, _, err := r.Get(key(i)); !bytes.Equal(got, value(i)) {
			t.Fatalf("key %d has %.20q, %v", i, got, err)
		}
	}
	if must(t, r.Verify(t.Context())); r.Len() != keys {
		t.Fatalf("there are %d keys, and should be %d", r.Len(), keys)
	}
}

func expectFile(t *testing.T, path string, keys int) {
	t.Helper()
	r := open(t, path)
	expect(t, r, keys)
	must(t, r.Close())
}

func expectOnly(t *testing.T, path string) {
	t.Helper()
	if entries, err := os.ReadDir(filepath.Dir(path)); len(entries) != 1 || entries[0].Name() != filepath.Base(path) {
		t.Fatalf("the directory holds %v, %v", entries, err)
	}
}

// abandon lets go of a table and leaves it unclean.
func abandon(t *testing.T, table *index.Table) {
	defer system.Set(func(intercept.Call, func() error) error { return os.ErrProcessDone })()
	wantErr(t, table.Close(), os.ErrProcessDone, "")
}
