package table

import (
	"context"
	"maps"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// meddler is a context that does something each time that it is asked for its error.
type meddler struct {
	context.Context
	meddle func()
}

func (m meddler) Err() error { m.meddle(); return nil }

func TestSnapshotBesideWritesIsOfOneMoment(t *testing.T) {
	skipSyncs(t)
	seedTables(t)
	rng := rand.New(rand.NewPCG(1, 1))
	var meddling sync.Mutex
	Override(t, &rig.mapping.DigestPart, 0)
	for round := range 30 {
		rig.mapping.DigestPart = uint64(round % 2) // with 1, several goroutines collect the offsets
		table, _ := newTable(t, &config{Capacity: 1000, NoAutoCompact: true})
		want := Numbered(1000)
		PutAll(t, table, want)
		writes := 0
		s, err := table.snapshot(meddler{Background, func() {
			meddling.Lock()
			defer meddling.Unlock()
			writes++
			var b batch
			for range 20 {
				key := strconv.Itoa(rng.IntN(1000))
				if delete(want, key); rng.IntN(3) > 0 {
					b.Delete([]byte(key))
				} else {
					want[key] = strconv.Itoa(rng.Int())
					b.Put([]byte(key), []byte(want[key]))
				}
			}
			if err := table.apply(b); err != nil {
				t.Error(err)
			}
		}})
		Must(t, err)
		Must(t, table.Put([]byte("too late"), nil))
		got, records := Pairs{}, 0
		Must(t, s.Source(Background)(func(r record.Record) error { got[string(r.Key())] = string(r.Value()); records++; return nil }))
		if s.Release(); !maps.Equal(got, want) || records != len(want) || writes == 0 {
			t.Fatalf("%d records, which are not the %d wanted", records, len(want))
		}
	}
}

// Buffers cost the same at any size, so this takes the difference between two.
func TestScansTakeTwoBytesAKey(t *testing.T) {
	if testing.Short() || RaceEnabled {
		t.Skip("needs tables large enough to fill the buffers")
	}
	skipSyncs(t)
	const step = 150_000
	scans := map[string]func(*Table) error{
		"All": func(table *Table) error {
			for _, err := range table.All() {
				if err != nil {
					return err
				}
			}
			return nil
		},
		"Backup": func(table *Table) error { return table.Backup(t.Context(), TempPath(t)) },
		"Export": func(table *Table) error {
			return table.Export(t.Context(), TempPath(t), func(records mapped.Source) error {
				return records(func(_, _ []byte) error { return nil })
			})
		},
		"Compact": func(table *Table) error { return table.Compact(t.Context()) },
	}
	table, _ := newTable(t, &config{Capacity: 2 * step})
	allocated := map[string]int64{}
	for _, sign := range []int64{-1, 1} {
		for first := table.Len(); table.Len() < first+step; {
			Must(t, table.Put([]byte(strconv.Itoa(table.Len())), make([]byte, 50)))
		}
		for name, scan := range scans {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			Must(t, scan(table))
			runtime.ReadMemStats(&after)
			allocated[name] += sign * int64(after.TotalAlloc-before.TotalAlloc)
		}
	}
	for name, bytes := range allocated {
		if bytes > 2*step {
			t.Errorf("%s takes %.2f bytes a key", name, float64(bytes)/step)
		}
	}
}

// The writer passes the end of the mapping at each step of the scan. One that started
// again on the newer view would never end.
func TestScansKeepUpWithAGrowingLog(t *testing.T) {
	skipSyncs(t)
	mapExactly(t)
	for name, scan := range map[string]func(*Table, context.Context, string) error{
		"Verify": func(r *Table, ctx context.Context, _ string) error { return r.Verify(ctx) },
		"Backup": (*Table).Backup,
	} {
		for _, follows := range []bool{false, true} {
			w, path := newTable(t, &config{Capacity: 4, NoAutoCompact: true})
			want, backup, r := Numbered(3), TempPath(t), w
			if PutAll(t, w, want); follows {
				r = openReader(t, path)
			}
			steps := 0
			err := scan(r, meddler{Background, func() {
				if steps++; steps > 12 {
					t.Fatalf("%s keeps starting again", name)
				}
				Must(t, w.Put([]byte("0"), make([]byte, w.writer.space.marginEnd-w.editor().Totals.End+1)))
				PutAll(t, w, want)
			}}, backup)
			if Must(t, err); name == "Backup" {
				expectFile(t, backup, want)
			}
		}
	}
}

// The probe length of a key that is far from home takes a look at its newest record.
func TestStatsKeepUpWithAGrowingLog(t *testing.T) {
	mapExactly(t)
	forceHash(t, 1)
	table, _ := newTable(t, nil)
	PutAll(t, table, Numbered(100))
	Must(t, table.Put([]byte("far"), nil))
	var stats report.Stats[tablefile.Stats]
	Must(t, table.use(func(v *tablefile.View) error {
		s, err := v.Snapshot(Background, &table.current)
		Must(t, err)
		defer s.Release()
		Must(t, table.Put([]byte("far"), make([]byte, len(v.Log.Bytes))))
		return s.Stats(&stats)
	}))
	if probes := stats.Detail.ProbeLengths; len(probes) != 102 || probes[101] != 1 {
		t.Errorf("got %v", probes)
	}
}
