package table

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Long records are answered a few at a time, so a new view may come at any key.
func TestGetManyStartsAgainAtAnyKey(t *testing.T) {
	skipSyncs(t)
	want := Pairs{}
	var keys [][]byte
	for i := range 2*quick.RingSize + 3 {
		keys = append(keys, fmt.Appendf(nil, "key %d", i))
		want[string(keys[i])] = fmt.Sprintf("%100d", i)
	}
	path := buildFile(t, want, &config{Capacity: 1000})
	r := openReader(t, path)
	for _, every := range []int{1, 3, 7, quick.GroupSize + 1, quick.RingSize - 2} {
		answered := 0
		Must(t, r.GetMany(keys, func(i int, value []byte) error {
			if i != answered || string(value) != want[string(keys[i])] {
				t.Fatalf("after %d answers, key %d has %q", answered, i, value)
			}
			if answered++; answered%every != 0 {
				return nil
			}
			w, err := open(path, nil) // whose life outdates the reader's view
			Must(t, err)
			return errors.Join(w.Put([]byte("other"), nil), w.Close())
		}))
		if answered != len(keys) {
			t.Errorf("%d answers to %d keys", answered, len(keys))
		}
	}
}

// A writer's mapping goes on past its file, so that bound alone lets a load fault.
func TestTinyRecordEndsWithTheFile(t *testing.T) {
	skipSyncs(t)
	for _, key := range []string{"", "a", "ab"} {
		path := buildFile(t, nil, nil)
		want := Pairs{key: ""}
		killedAfter(t, path, func(table *Table) {
			page := os.Getpagesize()
			want["filler"] = fillerFor("filler", 3*page-int(table.editor().View.LogOffset)%page-record.Size(len(key), 0))
			Must(t, errors.Join(table.Put([]byte("filler"), []byte(want["filler"])), table.Put([]byte(key), nil)))
			if _, end := table.editor().View.Span(0, table.editor().Totals.End); end%int64(page) != 0 {
				t.Fatalf("the log ends at %d", end)
			}
		})
		for range 2 { // recovered, and then clean
			table, err := open(path, nil)
			Must(t, err)
			Expect(t, table, want)
			Must(t, table.GetMany(slices.Repeat([][]byte{[]byte(key)}, 2*quick.RecordLead), func(int, []byte) error { return nil }))
			Must(t, table.Close())
		}
	}
}
