package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// withAccess returns one of ours with another Access.
func withAccess(e *engine, access index.Access) *engine {
	opts := &index.Options{Access: access}
	other := &engine{id: fmt.Sprint(e.id, "-access", access), borrows: e, open: openStatic(opts)}
	if e == table {
		other.open = openTable(opts)
	}
	return other
}

// A coldRun is some work on a file that was just evicted. It counts the open as well, so
// that no store gains by reading ahead there.
type coldRun struct {
	entry
	bytes []float64 // read from the disk, for each operation
}

func (f *fixture) coldRun(e *engine, operations int, work func(s store, round int) error) *coldRun {
	c := &coldRun{entry: entry{label: e.id}}
	c.run = func(round int) (float64, error) {
		path, err := f.file(e)
		if err == nil {
			err = evict(path)
		}
		if err != nil {
			return 0, err
		}
		before := diskReads()
		ns, err := timed(operations, func() error {
			s, err := f.keep(e, source{path: path})
			if err != nil {
				return err
			}
			return work(s, round)
		})
		after := diskReads()
		c.bytes = append(c.bytes, (after-before)/float64(operations))
		return ns, errors.Join(err, f.close(e))
	}
	return c
}

func (f *fixture) coldHits(e *engine, hits int, loop func(store, *workload.Queries) (uint64, error)) *coldRun {
	var queries []*workload.Queries
	for round := range f.rounds {
		queries = append(queries, f.work.Hits(hits, uint64(round)))
	}
	return f.coldRun(e, hits, func(s store, round int) error {
		return lookupFunc(func(q *workload.Queries) (uint64, error) { return loop(s, q) }).check(queries[round])
	})
}

func (c *coldRun) String() string {
	return fmt.Sprintf("%s, %.0f KiB", report.Time(report.Median(c.times)), report.Median(c.bytes)/1024)
}

// measureCold takes few hits, because read-ahead soon warms the whole file.
func measureCold(f *fixture, e *engine) (report.Value, error) {
	const hits = 100
	random, auto := f.coldHits(withAccess(e, index.AccessRandom), hits, store.Lookup), f.coldHits(e, hits, store.Lookup)
	peer := f.coldHits(pogreb, hits, store.Lookup)
	if err := f.alternate(&random.entry, &auto.entry, &peer.entry); err != nil {
		return report.Value{}, err
	}
	slower := report.Ratio(random.times, peer.times)
	return report.Value{
		Text:    fmt.Sprintf("%s, which is %s of pogreb's time; `AccessAuto` %s; pogreb %s", random, slower, auto, peer),
		Verdict: report.Judge(slower.Median <= 1.3 && report.Median(random.bytes) <= 20<<10),
	}, nil
}

func measureColdMany(f *fixture, e *engine) (report.Value, error) {
	e = withAccess(e, index.AccessRandom)
	single := f.coldHits(e, manyKeys, store.Lookup)
	many := f.coldHits(e, manyKeys, func(s store, q *workload.Queries) (uint64, error) { return s.(batcher).LookupMany(q) })
	if err := f.alternate(&single.entry, &many.entry); err != nil {
		return report.Value{}, err
	}
	ratio := report.Ratio(single.times, many.times)
	return report.Value{Text: fmt.Sprintf("%s: %s a key", ratio, many), Verdict: report.Judge(ratio.Median >= 3)}, nil
}

// measureColdScans sets AccessRandom against the system's read-ahead.
func measureColdScans(f *fixture, e *engine) (report.Value, error) {
	var parts []string
	for _, scan := range [...]func(store, int) error{
		func(s store, _ int) error { return reader(s).Verify(context.Background()) },
		func(s store, _ int) error {
			for _, err := range reader(s).All() {
				if err != nil {
					return err
				}
			}
			return nil
		},
	} {
		random, auto := f.coldRun(withAccess(e, index.AccessRandom), 1, scan), f.coldRun(e, 1, scan)
		if err := f.alternate(&random.entry, &auto.entry); err != nil {
			return report.Value{}, err
		}
		parts = append(parts, fmt.Sprintf("%s: %s", report.Ratio(auto.times, random.times), report.Time(report.Median(random.times))))
	}
	return report.Value{Text: strings.Join(parts, " / ")}, nil
}
