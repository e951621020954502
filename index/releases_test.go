package index

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// Each folder has the files that one release wrote; see scripts/add-release.sh.
func TestFilesOfEachRelease(t *testing.T) {
	releases, err := os.ReadDir(filepath.Join(goldenDir, "releases"))
	Must(t, err)
	for _, release := range releases {
		dir := filepath.Join(goldenDir, "releases", release.Name())
		var want Pairs
		Must(t, json.Unmarshal(ReadFile(t, filepath.Join(dir, "pairs.json")), &want))
		paths, err := filepath.Glob(filepath.Join(dir, "*.idx"))
		if Must(t, err); len(paths) == 0 {
			t.Fatalf("%s has no index", dir)
		}
		for _, golden := range paths {
			t.Run(release.Name()+"/"+filepath.Base(golden), func(t *testing.T) {
				path := WriteFile(t, TempPath(t), ReadFile(t, golden))
				expectFile(t, path, want)
				if strings.HasPrefix(filepath.Base(golden), "table") {
					expectWritable(t, path, want)
				}
			})
		}
	}
}

func expectWritable(t *testing.T, path string, had Pairs) {
	table, err := OpenTable(path, nil)
	Must(t, err)
	_, err = table.Delete([]byte("kk"))
	Must(t, err)
	Must(t, table.Put([]byte("new"), []byte("today")))
	Must(t, table.Close())
	want := maps.Clone(had)
	delete(want, "kk")
	want["new"] = "today"
	expectFile(t, path, want)
}
