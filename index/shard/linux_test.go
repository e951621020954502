//go:build linux

package shard

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestMoreShardsThanDescriptors(t *testing.T) {
	const n = 1024
	dir, pairs := t.TempDir(), Numbered(20)
	// Most shards are empty, and to copy one is quicker than to build it.
	empty, shards := ReadFile(t, buildFile(t, TempPath(t), nil, nil)), make([]string, n)
	parts := map[int]Pairs{}
	for key, value := range pairs {
		i := Of([]byte(key), n)
		if parts[i] == nil {
			parts[i] = Pairs{}
		}
		parts[i][key] = value
	}
	for i := range shards {
		if shards[i] = WriteFile(t, filepath.Join(dir, fmt.Sprint(i, ".idx")), empty); parts[i] != nil {
			buildFile(t, shards[i], parts[i], nil)
		}
	}

	var old syscall.Rlimit
	Must(t, syscall.Getrlimit(syscall.RLIMIT_NOFILE, &old))
	Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: min(n, old.Cur), Max: old.Max}))
	defer func() { Must(t, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &old)) }()
	Must(t, WriteManifest(t.Context(), dir+"/set.json", shards))
	s := open(t, dir+"/set.json", nil)
	wantMapped := func(want int) {
		t.Helper()
		maps, err := os.ReadFile("/proc/self/maps")
		if Must(t, err); strings.Count(string(maps), dir+"/") != want {
			t.Fatalf("%d shards are mapped; want %d", strings.Count(string(maps), dir+"/"), want)
		}
	}
	wantMapped(0)
	_, _, err := s.Get(keysOf(pairs)[0])
	Must(t, err)
	wantMapped(1)
	Expect(t, s, pairs)
	wantMapped(n)
	Must(t, s.Close())
	wantMapped(0)
}
