package main

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/index"
)

var tableReadOnly = &engine{id: "table-readonly", borrows: table, open: openTable(&index.Options{ReadOnly: true})}

// measureParallel runs two sets of queries in turn, and then side by side. The
// floor does the same, to show what the machine allows at the time.
func measureParallel(f *fixture, e *engine) (report.Value, error) {
	one, two, err := enterParallel(f, e)
	if err != nil {
		return report.Value{}, err
	}
	floorOne, floorTwo, err := enterParallel(f, floors[e])
	if err != nil {
		return report.Value{}, err
	}
	if err := f.alternate(one, two, floorOne, floorTwo); err != nil {
		return report.Value{}, err
	}
	ratio := report.Ratio(one.times, two.times)
	return report.Value{
		Text:    fmt.Sprintf("%s; the floor %s", ratio, report.Ratio(floorOne.times, floorTwo.times)),
		Verdict: report.Judge(ratio.Median >= 1.8),
	}, nil
}

func enterParallel(f *fixture, e *engine) (one, two *entry, err error) {
	s, err := f.open(e)
	if err != nil {
		return nil, nil, err
	}
	a, errA := firstRun(s, s.Lookup, f.halves()[0])
	b, errB := firstRun(s, s.Lookup, f.halves()[1])
	check, n := lookupFunc(s.Lookup).check, len(a.Keys)+len(b.Keys)
	one = &entry{label: e.id + "-one", run: func(int) (float64, error) {
		return timed(n, func() error { return errors.Join(check(a), check(b)) })
	}}
	two = &entry{label: e.id + "-two", run: func(int) (float64, error) {
		return timed(n, func() error {
			done := make(chan error)
			go func() { done <- check(a) }()
			return errors.Join(check(b), <-done)
		})
	}}
	return one, two, errors.Join(errA, errB)
}

// repeatedly calls fn with 0, 1, 2 and so on in a goroutine, until it fails or
// stop is called. It returns once the goroutine runs.
func repeatedly(fn func(i int) error) (stop func() (calls int, err error)) {
	var stopped atomic.Bool
	var calls int
	started, done := make(chan struct{}), make(chan error)
	go func() {
		close(started)
		i, err := 1, fn(0)
		for ; err == nil && !stopped.Load(); i++ {
			err = fn(i)
		}
		calls = i
		done <- err
	}()
	<-started
	return func() (int, error) {
		stopped.Store(true)
		err := <-done
		return calls, err
	}
}

// measureBusy times hits with and without a goroutine that writes flat out. It
// overwrites records with their own values, so the answers stay the same.
func measureBusy(f *fixture, e *engine) (report.Value, error) {
	w, err := f.openCopy(table)
	if err != nil {
		return report.Value{}, err
	}
	var s store = w
	if e != table {
		if s, err = f.keep(e, source{path: f.copyPath(table)}); err != nil {
			return report.Value{}, err
		}
	}
	q, records, t := f.fewHits(), f.sample(), w.(tableStore).table
	if err := errors.Join(lookupFunc(s.Lookup).check(q), t.Put(records.At(0))); err != nil {
		return report.Value{}, err
	}

	var puts []float64
	idle := &entry{label: "idle", run: func(int) (float64, error) { return f.timeLookups(s.Lookup, q) }}
	busy := &entry{label: "busy", run: func(round int) (ns float64, err error) {
		var calls int
		elapsed, err := timed(1, func() (err error) {
			stop := repeatedly(func(i int) error { return t.Put(records.At(i % records.Len())) })
			ns, err = idle.run(round)
			var putErr error
			calls, putErr = stop()
			return errors.Join(err, putErr)
		})
		puts = append(puts, elapsed/float64(calls))
		return ns, err
	}}
	if err := f.alternate(idle, busy); err != nil {
		return report.Value{}, err
	}
	return report.Value{Text: fmt.Sprintf("%s, %s of the idle speed; `Put` %s",
		report.Time(report.Median(busy.times)), report.Ratio(idle.times, busy.times), report.Time(report.Median(puts)))}, nil
}
