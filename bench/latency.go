package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// tail times each of n calls, with one reading of the clock between two.
func tail(n int, call func(i int) error) (report.Value, error) {
	times := slices.Repeat([]time.Duration{1}, n) // touched, so no fault is timed
	start, last := time.Now(), time.Duration(0)
	for i := range times {
		if err := call(i); err != nil {
			return report.Value{}, err
		}
		now := time.Since(start)
		times[i], last = now-last, now
	}
	slices.Sort(times)
	return report.Value{Text: fmt.Sprintf("%s / %s / %s",
		report.Time(times[n/2]), report.Time(times[n-1-n/1000]), report.Time(times[n-1]))}, nil
}

func measureGetTail(f *fixture, e *engine) (value report.Value, err error) {
	s, err := f.warm(e, f.hits())
	if err != nil {
		return value, err
	}
	r := reader(s)
	err = lookupFunc(func(q *workload.Queries) (sum uint64, err error) {
		value, err = tail(len(q.Keys), func(i int) error {
			v, _, err := r.Get(q.Keys[i])
			sum = workload.Fold(sum, v)
			return err
		})
		return sum, err
	}).check(f.hits())
	return value, err
}

func measurePutTail(f *fixture, e *engine) (report.Value, error) {
	t, err := index.Create(f.copyPath(e), &index.Options{Capacity: f.work.Len()})
	if err != nil {
		return report.Value{}, err
	}
	value, err := tail(f.work.Len(), func(i int) error { return t.Put(f.work.At(i)) })
	return value, errors.Join(err, t.Close())
}

// coldHits is small, because readahead soon warms the whole file.
const coldHits = 100

// measureCold counts the open as well, so that no store gains by reading ahead
// there.
func measureCold(f *fixture, e *engine) (report.Value, error) {
	type cost struct {
		entry
		faults, bytes []float64
	}
	costs := map[*engine]*cost{}
	var entries []*entry
	for _, e := range append(versus(e), f.chosen(rivals[e])...) {
		path, err := f.file(e)
		if err != nil {
			return report.Value{}, err
		}
		c := &cost{entry: entry{label: e.id}}
		c.run = func(round int) (float64, error) {
			q := f.work.Hits(coldHits, uint64(round))
			if err := evict(path); err != nil {
				return 0, err
			}
			faults0, bytes0 := diskReads()
			ns, err := timed(coldHits, func() error {
				s, err := f.keep(e, source{path: path})
				if err != nil {
					return err
				}
				return lookupFunc(s.Lookup).check(q)
			})
			faults, bytes := diskReads()
			c.faults, c.bytes = append(c.faults, faults-faults0), append(c.bytes, bytes-bytes0)
			return ns, errors.Join(err, f.close(e))
		}
		costs[e], entries = c, append(entries, &c.entry)
	}
	if err := f.alternate(entries...); err != nil {
		return report.Value{}, err
	}
	text, err := f.besideRivals(e, func(e *engine, _ string) (string, error) {
		c := costs[e]
		return fmt.Sprintf("%s, %.2f, %.0f", report.Time(report.Median(c.times)),
			report.Median(c.faults)/coldHits, report.Median(c.bytes)/coldHits/1024), nil
	})
	return report.Value{Text: text}, err
}
