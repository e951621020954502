package shard

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func buildFile(t testing.TB, path string, pairs Pairs, opts *index.BuildOptions) string {
	t.Helper()
	b, err := index.NewBuilder(path, Unsynced(opts))
	Must(t, err)
	for key, value := range pairs {
		Must(t, b.Add([]byte(key), []byte(value)))
	}
	Must(t, b.Finish(Background))
	return path
}

// split builds n shards in dir, by some rule.
func split(t testing.TB, dir string, pairs Pairs, n int, of func([]byte, int) int) (paths []string) {
	t.Helper()
	Must(t, os.MkdirAll(dir, 0o777))
	parts := make([]Pairs, n)
	for i := range parts {
		parts[i] = Pairs{}
	}
	for key, value := range pairs {
		parts[of([]byte(key), n)][key] = value
	}
	for i, part := range parts {
		paths = append(paths, buildFile(t, filepath.Join(dir, fmt.Sprint(i, ".idx")), part, nil))
	}
	return paths
}

// publish makes a set whose manifest is in dir, and whose shards are in a folder below.
func publish(t testing.TB, dir, folder string, pairs Pairs, n int) (manifest string, shards []string) {
	t.Helper()
	manifest, shards = filepath.Join(dir, "set.json"), split(t, filepath.Join(dir, folder), pairs, n, Of)
	Must(t, WriteManifest(UnsyncedContext(t), manifest, shards))
	return manifest, shards
}

func open(t testing.TB, path string, opts *index.Options) *Set {
	t.Helper()
	s, err := Open(path, opts)
	Must(t, err)
	t.Cleanup(func() { Must(t, s.Close()) })
	return s
}

// versioned has the same keys and sizes in each version, so only a checksum tells them apart.
func versioned(version int) Pairs {
	p := Pairs{}
	for i := range 400 {
		p[fmt.Sprintf("key-%03d", i)] = fmt.Sprintf("%d-%03d", version, i)
	}
	return p
}

func keysOf(p Pairs) (keys [][]byte) {
	for _, key := range p.Keys() {
		keys = append(keys, []byte(key))
	}
	return keys
}

func wantText(t testing.TB, err error, says string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v; want an error with %q", err, says)
	}
}

func wantReload(t *testing.T, s *Set, want bool) {
	t.Helper()
	if changed, err := s.Reload(t.Context()); changed != want || err != nil {
		t.Fatalf("Reload = %v, %v; want %v", changed, err, want)
	}
}
