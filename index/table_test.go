package index

import (
	"errors"
	"io/fs"
	"slices"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestOneWriter(t *testing.T) {
	table, path := newTable(t, nil)
	for range 2 { // and again once the file has been replaced
		_, err := OpenTable(path, nil)
		WantErr(t, err, ErrLocked)
		_, err = NewBuilder(path, nil)
		WantErr(t, err, ErrLocked)
		Must(t, table.Compact(t.Context()))
	}
	_, err := Create(path, nil)
	WantErr(t, err, fs.ErrExist)
	WantErr(t, openReader(t, path).(*Table).Put(nil, nil), ErrReadOnly)
	Must(t, table.Close())
	WantErr(t, table.Put(nil, nil), ErrClosed)
	WantErr(t, table.Sync(), ErrClosed)
}

// Keys in the order of one table's slots would pile up in a smaller one that had
// the same seed.
func TestLoadingADump(t *testing.T) {
	from := openReader(t, buildFile(t, Numbered(20_000), &BuildOptions{Kind: KindTable}))
	to, _ := newTable(t, nil)
	for e, err := range from.All() {
		Must(t, errors.Join(err, to.Put(e.Key, e.Value)))
		if n := int64(to.Len()); n%2000 == 0 && totalProbes(t, to) > 3*n {
			t.Fatalf("%d keys take %d probes", n, totalProbes(t, to))
		}
	}
	if StatsOf(t, to).Hash != HashXXH64 {
		t.Error("the runs grew long")
	}
}

func TestBackupAndFreeze(t *testing.T) {
	table, path := newTable(t, &Options{Capacity: 500})
	PutAll(t, table, Numbered(300))
	PutAll(t, table, Numbered(300))
	for _, from := range []*Table{table, openReader(t, path).(*Table)} {
		backup, frozen := TempPath(t), TempPath(t)
		Must(t, errors.Join(from.Backup(t.Context(), backup), from.Freeze(t.Context(), frozen, nil)))
		r := openReader(t, backup)
		Expect(t, r, Numbered(300))
		if s := StatsOf(t, r).Table; !s.Clean || s.DeadBytes != 0 || s.Capacity != 500 || s.AutoGrow {
			t.Errorf("the backup is %+v", s)
		}
		if !slices.Equal(ReadFile(t, frozen), ReadFile(t, buildFile(t, Numbered(300), nil))) {
			t.Error("freezing and building give different bytes")
		}
		if from.Backup(t.Context(), path) == nil || from.Freeze(t.Context(), path, nil) == nil {
			t.Error("a copy replaced its source")
		}
	}
}

// totalProbes returns the probes that it takes to find every key once.
func totalProbes(t *testing.T, table *Table) (total int64) {
	for probes, keys := range StatsOf(t, table).Table.ProbeLengths {
		total += int64(probes) * keys
	}
	return total
}
