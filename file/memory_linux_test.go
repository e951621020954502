package file

import (
	"math"
	"testing"
	"testing/fstest"
)

func TestCgroupLimit(t *testing.T) {
	const v1, v2 = "sys/fs/cgroup/memory/", "sys/fs/cgroup/"
	for name, c := range map[string]struct {
		groups string
		files  map[string]string
		want   int64
	}{
		"none":             {"0::/a\n", map[string]string{v2 + "a/memory.max": "max\n"}, math.MaxInt64},
		"own":              {"0::/a/b\n", map[string]string{v2 + "a/b/memory.max": "500\n", v2 + "a/memory.max": "900\n", v2 + "c/memory.max": "1\n"}, 500},
		"a parent's":       {"0::/a/b\n", map[string]string{v2 + "a/b/memory.max": "max\n", v2 + "a/memory.high": "400\n"}, 400},
		"in a container":   {"0::/\n", map[string]string{v2 + "memory.max": "300\n"}, 300},
		"version 1":        {"3:cpu:/x\n4:memory:/a\n0::/\n", map[string]string{v1 + "a/memory.limit_in_bytes": "200\n", v2 + "x/memory.max": "1\n"}, 200},
		"an unseen parent": {"4:memory:/docker/id\n", map[string]string{v1 + "memory.limit_in_bytes": "100\n"}, 100},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(c.groups)}}
		for path, text := range c.files {
			root[path] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := cgroupLimit(root); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}
