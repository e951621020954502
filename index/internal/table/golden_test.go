package table

import (
	"bytes"
	"errors"
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
)

const goldenDir = "../../../testdata/golden"

// writeGoldenTable leaves a log with every kind of record. If the table is to be
// unclean, its slots are garbage and it ends in a batch that was cut off.
func writeGoldenTable(t *testing.T, path string, family format.Family, clean bool) {
	table, err := create(path, &config{Capacity: 300, Family: family})
	Must(t, err)
	PutAll(t, table, Pairs{"deleted": "soon", "7": "overwritten"})
	Must(t, table.load(t.Context(), EntriesOf(GoldenPairs(), nil)))
	Must(t, table.Sync())
	_, err = table.Delete([]byte("deleted"))
	if Must(t, err); clean {
		Must(t, table.Close())
		return
	}
	Must(t, table.load(t.Context(), EntriesOf(Pairs{"half": "a batch", "never": "finished"}, nil)))
	logOffset, end := table.editor().View.Span(0, table.editor().Totals.End)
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

// The log has a version 1 start, and deadlines on short and long records, in a batch and out of one.
func TestGoldenTableWithDeadlines(t *testing.T) {
	const past, future = 1_000_000_000_123, 32_503_680_000_456 // in 2001 and in 3000
	want := items{"until 3000": {"soon", future}, "": {"", future}, "a key that is longer than thirty-two bytes": {strings.Repeat("long ", 900), future + 1}}
	for key, value := range GoldenPairs() {
		if _, timed := want[key]; !timed {
			want[key] = item{value, record.Never}
		}
	}
	data := GoldenFile(t, filepath.Join(goldenDir, "v2-table.idx"), func(path string) {
		stepTasks(t) // so that the reaper leaves the expired key
		table, err := create(path, &config{Capacity: 300})
		Must(t, err)
		PutAll(t, table, Pairs{"expired": "an older value"})
		var b batch
		for _, key := range want.pairs().Keys() {
			b.PutUntil([]byte(key), []byte(want[key].value), want[key].deadline)
		}
		Must(t, errors.Join(table.apply(b), table.PutUntil([]byte("expired"), []byte("in 2001"), past), table.Close()))
	})
	path := WriteFile(t, TempPath(t), data)
	r := openReader(t, path)
	if expectItems(t, r, want, "expired"); infoOf(t, r).Version != 2 || r.Len() != len(want)+1 {
		t.Errorf("got %+v", infoOf(t, r))
	}
	Must(t, r.Close())
	table, err := open(path, nil)
	Must(t, err)
	Must(t, errors.Join(table.Compact(t.Context()), table.Close()))
	expectFile(t, path, want.pairs())
}
