// Package indextest has what the tests of package index and of both kinds share. They
// import it with a dot.
package indextest

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Background is for cleanups and helpers, which outlive or lack a test's context.
var Background = context.Background()

// The tests keep little and allocate much, so the collector would run all the time. This
// memory is never touched, and only raises the size of heap at which it starts.
var ballast []byte //nolint:unused // it only has to exist

func init() { ballast = make([]byte, 24<<20) }

// Fataler is the part of testing.TB that rapid.T has too.
type Fataler interface {
	Helper()
	Fatal(args ...any)
	Fatalf(format string, args ...any)
}

// Must ends the test at an error.
func Must(t Fataler, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantErr ends the test unless err matches want.
func WantErr(t Fataler, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// TempPath returns a free path in a new directory.
func TempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "test.idx") }

// ReadFile is os.ReadFile, or the end of the test.
func ReadFile(t Fataler, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	return data
}

// WriteFile writes a file and returns its path.
func WriteFile(t Fataler, path string, data []byte) string {
	t.Helper()
	Must(t, os.WriteFile(path, data, 0o644))
	return path
}

// FileSize returns the length of a file.
func FileSize(t testing.TB, path string) int64 {
	t.Helper()
	info, err := os.Stat(path)
	Must(t, err)
	return info.Size()
}

// PutAll puts the pairs in order of key.
func PutAll(t Fataler, table interface{ Put(key, value []byte) error }, p Pairs) {
	t.Helper()
	for _, k := range p.Keys() {
		Must(t, table.Put([]byte(k), []byte(p[k])))
	}
}

// ExpectOnly checks that path is alone in its directory.
func ExpectOnly(t testing.TB, path string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(path))
	Must(t, err)
	if len(entries) != 1 || entries[0].Name() != filepath.Base(path) {
		t.Fatalf("the directory holds %v", entries)
	}
}

// WithoutSyncs returns a system that skips syncs, for a test that makes many files and cuts no power.
func WithoutSyncs() *intercept.System {
	s := new(intercept.System)
	s.Set(func(c intercept.Call, do func() error) error {
		if IsSync(c) {
			return nil
		}
		return do()
	})
	return s
}

// Unsynced returns a copy of some options, which may be nil, that carries WithoutSyncs.
func Unsynced[T any, P intercept.Carries[T]](opts *T) *T {
	return new(intercept.With[T, P](*cmp.Or(opts, new(T)), WithoutSyncs()))
}

// UnsyncedContext returns the test's context, carrying WithoutSyncs.
func UnsyncedContext(t testing.TB) context.Context {
	return intercept.NewContext(t.Context(), WithoutSyncs())
}

// IsSync reports whether a call syncs a file or a directory.
func IsSync(c intercept.Call) bool { return c.Op == intercept.Sync || c.Op == intercept.SyncDir }

// Scale returns full, or a tenth of it in short mode or under the race detector.
func Scale(full int) int {
	if testing.Short() || RaceEnabled {
		return full / 10
	}
	return full
}

// SkipOnWindows skips the test there.
func SkipOnWindows(t *testing.T, why string) {
	if runtime.GOOS == "windows" {
		t.Skip(why)
	}
}

// SkipIfEmulated skips the test under qemu.
func SkipIfEmulated(t *testing.T, why string) {
	if os.Getenv("HASHIDX_TEST_EMULATED") != "" {
		t.Skip(why)
	}
}

// NoFaultAddress is a reason for SkipIfEmulated.
const NoFaultAddress = "qemu does not pass on the address of a fault"

// Override sets a field or a variable for the rest of the test.
func Override[T any](t testing.TB, variable *T, value T) {
	old := *variable
	*variable = value
	t.Cleanup(func() { *variable = old })
}

// ErrInjected is what a system call gives when a test fails it.
var ErrInjected = errors.New("injected failure")

// FailEachCallOn runs a scenario again and again, failing its first call to a system,
// then its second, and so on. It returns the kinds of call that it failed.
func FailEachCallOn(t *testing.T, s *intercept.System, scenario func(arm func(bool), failed func() intercept.Op)) map[intercept.Op]bool {
	kinds := map[intercept.Op]bool{}
	for n := 0; ; n++ {
		var armed bool
		var op intercept.Op
		left := n
		restore := s.Set(func(c intercept.Call, do func() error) error {
			if armed {
				if left--; left == -1 {
					op = c.Op
					return ErrInjected
				}
			}
			if IsSync(c) {
				return nil
			}
			return do()
		})
		scenario(func(on bool) { armed = on }, func() intercept.Op { return op })
		restore()
		if op == "" || t.Failed() {
			return kinds
		}
		kinds[op] = true
	}
}

// Zeros returns n bytes that take no memory until written.
func Zeros(t *testing.T, n int64) []byte {
	m, err := file.Memory(n)
	Must(t, err)
	t.Cleanup(func() { Must(t, m.Close()) })
	return m.Bytes()
}

// Golden files are never rewritten: they stand for files that users have.
var addGolden = flag.Bool("add-golden", false, "write the golden files that are missing")

// GoldenFile returns a golden file, which it may create if that is missing.
func GoldenFile(t *testing.T, path string, create func(path string)) []byte {
	if _, err := os.Stat(path); *addGolden && errors.Is(err, os.ErrNotExist) {
		create(path)
	}
	return ReadFile(t, path)
}
