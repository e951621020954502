package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

func enterBuild(f *fixture, c contestant) (trial, error) {
	return func(int) (float64, error) {
		ns, err := f.build(c.engine)
		if err != nil {
			return 0, err
		}
		return ns, f.spotCheck(c.engine, f.path(c.id))
	}, nil
}

// spotCheck looks up some keys in a file that was just built.
func (f *fixture) spotCheck(e *engine, path string) error {
	return using(e, source{path: path}, func(s store) error {
		return lookupFunc(s.Lookup).check(f.work.Hits(1000, 0))
	})
}

func enterDelete(f *fixture, c contestant) (trial, error) {
	doomed := f.sample().Queries()
	gone := f.firstOfSample(10_000).Queries()
	gone.Want = 0
	_, err := f.file(c.engine)
	return func(int) (float64, error) {
		w, err := f.openCopy(c.engine)
		if err != nil {
			return 0, err
		}
		// Fill the page tables, and get past what only a first write costs.
		if err := errors.Join(lookupFunc(w.Lookup).check(f.fewHits()), w.Put(f.firstOfSample(1), false)); err != nil {
			return 0, err
		}
		ns, err := timed(len(doomed.Keys), func() error { return w.Delete(doomed) })
		return ns, errors.Join(err, lookupFunc(w.Lookup).check(gone), f.close(c.engine), remove(f.copyPath(c.engine)))
	}, err
}

// firstOfSample returns n distinct records, or as many as the sample has.
func (f *fixture) firstOfSample(n int) *workload.Records {
	first := new(workload.Records)
	for i := range min(f.scaled(n), f.sample().Len()) {
		first.Add(f.sample().At(i))
	}
	return first
}

func enterSync(f *fixture, c contestant) (trial, error) {
	w, err := f.openCopy(c.engine)
	if err != nil {
		return nil, err
	}
	// A full table takes no new key, so these are overwrites.
	records := f.firstOfSample(300)
	return func(round int) (float64, error) {
		r := records.Revised(uint64(round))
		ns, err := timed(r.Len(), func() error { return w.Put(r, true) })
		return ns, errors.Join(err, lookupFunc(w.Lookup).check(r.Queries()))
	}, w.Put(records, true)
}

func enterReopen(f *fixture, c contestant) (trial, error) {
	path, err := f.copy(c.engine)
	records := f.firstOfSample(10_000)
	return func(round int) (float64, error) {
		return reopenAfterKill(c.engine, path, records.Revised(uint64(round)))
	}, err
}

// reopenAfterKill has a child put r and kills it. It returns the nanoseconds
// that the next open takes, once it has found every write there.
func reopenAfterKill(e *engine, path string, r *workload.Records) (float64, error) {
	if err := putAndKill(cmp.Or(e.borrows, e), path, r); err != nil {
		return 0, err
	}
	var s store
	ns, err := timed(1, func() (err error) {
		s, err = e.open(source{path: path, writable: true})
		return err
	})
	if err != nil {
		return 0, fmt.Errorf("after the kill: %w", err)
	}
	return ns, errors.Join(lookupFunc(s.Lookup).check(r.Queries()), s.Close(), settle(path))
}
