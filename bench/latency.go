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
