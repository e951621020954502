package table

import (
	"bytes"
	"maps"
	"path/filepath"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

const goldenDir = "../../../testdata/golden"

// writeGoldenTable leaves a log with every kind of record. If the table is to be
// unclean, its slots are garbage and it ends in a batch that was cut off.
func writeGoldenTable(t *testing.T, path string, family format.Family, clean bool) {
	table, err := create(path, &Options{Capacity: 300, Family: family})
	Must(t, err)
	PutAll(t, table, Pairs{"deleted": "soon", "7": "overwritten"})
	Must(t, table.Load(t.Context(), EntriesOf(GoldenPairs(), nil)))
	Must(t, table.Sync())
	_, err = table.Delete([]byte("deleted"))
	if Must(t, err); clean {
		Must(t, table.Close())
		return
	}
	Must(t, table.Load(t.Context(), EntriesOf(Pairs{"half": "a batch", "never": "finished"}, nil)))
	logOffset, end := table.writer.view.span(0, table.writer.totals.end)
	abandon(t, table)
	data := ReadFile(t, path)[:end+100]
	clear(data[end-5:])
	copy(data[slotsOffset:logOffset], bytes.Repeat([]byte("garbage "), 100))
	WriteFile(t, path, data)
}

func TestGoldenTables(t *testing.T) {
	for name, g := range map[string]struct {
		family format.Family
		clean  bool
	}{
		"v1-table-xxh64.idx":     {format.XXH64, true},
		"v1-table-universal.idx": {format.Universal, true},
		"v1-table-unclean.idx":   {format.XXH64, false},
	} {
		data := GoldenFile(t, filepath.Join(goldenDir, name), func(path string) { writeGoldenTable(t, path, g.family, g.clean) })
		path, want := WriteFile(t, TempPath(t), data), GoldenPairs()
		r := openReader(t, path)
		Expect(t, r, want)
		if s := StatsOf(t, r); s.Family != g.family || s.Detail.Clean != g.clean {
			t.Errorf("%s is %d and %+v", name, s.Family, s.Detail)
		}
		Must(t, r.Close())

		table, err := open(path, nil)
		Must(t, err)
		PutAll(t, table, Uniform(5))
		Must(t, table.Close())
		maps.Copy(want, Uniform(5))
		expectFile(t, path, want)
	}
}
