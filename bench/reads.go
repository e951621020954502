package main

import "github.com/hashidx/hashidx/bench/internal/workload"

func enterHits(f *fixture, c contestant) (trial, error) {
	return enterLookups(f, c, f.hits(), store.Lookup)
}

func enterMisses(f *fixture, c contestant) (trial, error) {
	return enterLookups(f, c, f.misses(), store.Lookup)
}

func enterChain(f *fixture, c contestant) (trial, error) {
	return enterLookups(f, c, f.fewHits(), store.Chain)
}

func enterLookups(f *fixture, c contestant, q *workload.Queries, loop func(store, *workload.Queries) (uint64, error)) (trial, error) {
	s, err := f.open(c.engine)
	if err != nil {
		return nil, err
	}
	lookup := func(q *workload.Queries) (uint64, error) { return loop(s, q) }
	if c.many {
		lookup = s.(batcher).LookupMany
	}
	q, err = firstRun(s, lookup, q)
	return func(int) (float64, error) { return f.timeLookups(lookup, q) }, err
}

// firstRun fills the page tables, and checks the blocks that it reads. It returns
// the queries to time, which for a floor want whatever it answered.
func firstRun(s store, lookup lookupFunc, q *workload.Queries) (*workload.Queries, error) {
	sum, err := lookup(q)
	if _, ok := s.(*floor); ok {
		q = &workload.Queries{Keys: q.Keys, Want: sum}
	}
	return q, err
}

func enterOpen(f *fixture, c contestant) (trial, error) {
	const opens = 20
	path, err := f.file(c.engine)
	return func(int) (float64, error) {
		return timed(opens, func() error {
			for range opens {
				if err := using(c.engine, source{path: path}, func(store) error { return nil }); err != nil {
					return err
				}
			}
			return nil
		})
	}, err
}
