package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"sync"
	"time"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// A fixture is one workload with its files and queries, each made when a row
// first asks for it.
type fixture struct {
	*config
	work *workload.Workload

	sorted       func() *workload.Records
	hits, misses func() *workload.Queries
	fewHits      func() *workload.Queries   // for slow rows that have no target
	halves       func() []*workload.Queries // one for each of two goroutines
	sample       func() *workload.Records   // the keys that a row overwrites or deletes
	sweep        []byte

	built, readBack map[*engine]bool
	opened          map[*engine]store // until the step ends
}

func newFixture(c *config, w *workload.Workload) *fixture {
	n := c.scaled(1_000_000)
	return &fixture{
		config:   c,
		work:     w,
		sorted:   sync.OnceValue(w.Sorted),
		hits:     sync.OnceValue(func() *workload.Queries { return w.Hits(n, 0) }),
		misses:   sync.OnceValue(func() *workload.Queries { return w.Misses(n) }),
		fewHits:  sync.OnceValue(func() *workload.Queries { return w.Hits(n/4, 0) }),
		halves:   sync.OnceValue(func() []*workload.Queries { return []*workload.Queries{w.Hits(n, 1), w.Hits(n, 2)} }),
		sample:   sync.OnceValue(func() *workload.Records { return w.Sample(min(n, w.Len()/4)) }),
		sweep:    make([]byte, min(c.scaled(1<<30), 128<<20)),
		built:    map[*engine]bool{},
		readBack: map[*engine]bool{},
		opened:   map[*engine]store{},
	}
}

func (f *fixture) path(name string) string { return filepath.Join(f.dir, f.work.Name, name) }

// build makes e's file anew, and returns the nanoseconds a key.
func (f *fixture) build(e *engine) (float64, error) {
	path, records := f.path(e.id), f.work.Records
	if e.sorted {
		records = f.sorted()
	}
	if err := remove(path); err != nil {
		return 0, err
	}
	ns, err := timed(records.Len(), func() error { return e.build(path, records) })
	if err != nil {
		return 0, err
	}
	f.built[e], f.readBack[e] = true, false
	return ns, settle(path)
}

// file returns the path of the file that e reads, or "" if there is none. The file
// has been read back, as after a restart, so that how it was written does not count.
func (f *fixture) file(e *engine) (path string, err error) {
	e = cmp.Or(e.borrows, e)
	if e.build == nil {
		return "", nil
	}
	if !f.built[e] {
		_, err = f.build(e)
	}
	if err == nil && !f.readBack[e] {
		err = reread(f.path(e.id))
		f.readBack[e] = err == nil
	}
	return f.path(e.id), err
}

// open returns a handle on e's file that lasts for the step.
func (f *fixture) open(e *engine) (store, error) {
	if s := f.opened[e]; s != nil {
		return s, nil
	}
	path, err := f.file(e)
	if err != nil {
		return nil, err
	}
	return f.keep(e, source{path: path, records: f.work.Records})
}

// warm is open, followed by a first run of the queries.
func (f *fixture) warm(e *engine, q *workload.Queries) (store, error) {
	s, err := f.open(e)
	if err != nil {
		return nil, err
	}
	return s, lookupFunc(s.Lookup).check(q)
}

func (f *fixture) keep(e *engine, src source) (store, error) {
	s, err := e.open(src)
	if err == nil {
		f.opened[e] = s
	}
	return s, err
}

func (f *fixture) copyPath(e *engine) string { return f.path(filepath.Join("copies", e.id)) }

// copy returns the path of a new copy of e's file, which lasts for the step.
func (f *fixture) copy(e *engine) (string, error) {
	path, err := f.file(e)
	if err != nil {
		return "", err
	}
	if err := errors.Join(f.close(e), remove(f.copyPath(e))); err != nil {
		return "", err
	}
	if err := copyStore(path, f.copyPath(e)); err != nil {
		return "", err
	}
	return f.copyPath(e), reread(f.copyPath(e))
}

// openCopy opens a new copy of e's file for writing.
func (f *fixture) openCopy(e *engine) (writer, error) {
	path, err := f.copy(e)
	if err != nil {
		return nil, err
	}
	s, err := f.keep(e, source{path: path, writable: true})
	if err != nil {
		return nil, err
	}
	return s.(writer), nil
}

func (f *fixture) close(e *engine) error {
	s := f.opened[e]
	if s == nil {
		return nil
	}
	delete(f.opened, e)
	return s.Close()
}

// endStep releases what a step left, so that it does not weigh on the next.
func (f *fixture) endStep() (err error) {
	for e := range f.opened {
		err = errors.Join(err, f.close(e))
	}
	runtime.GC()
	return errors.Join(err, remove(f.path("copies")), mkdir(f.path("copies")))
}

// timeLookups returns the nanoseconds a query. It first sweeps the processor's
// caches, lest a contestant gain from following another on the same file.
func (f *fixture) timeLookups(lookup lookupFunc, q *workload.Queries) (float64, error) {
	for i := 0; i < len(f.sweep); i += 64 {
		f.sweep[i]++
	}
	return timed(len(q.Keys), func() error { return lookup.check(q) })
}

// timed runs fn, which does n operations, and returns the nanoseconds for each.
func timed(n int, fn func() error) (float64, error) {
	start := time.Now()
	err := fn()
	return float64(time.Since(start)) / float64(n), err
}

// A trial measures one contestant for one round, in nanoseconds an operation.
type trial func(round int) (float64, error)

// An entry is a trial with its name and its results so far.
type entry struct {
	label    string
	run      trial
	patience time.Duration // if not zero, a first round that takes longer is the only one
	done     bool
	times    []float64
}

// alternate runs the entries in turn, each round starting one further on.
func (c *config) alternate(entries ...*entry) (err error) {
	for round := range c.rounds {
		for i := range entries {
			e := entries[(round+i)%len(entries)]
			if e.done {
				continue
			}
			var ns float64
			start := time.Now()
			pprof.Do(context.Background(), pprof.Labels("contestant", e.label), func(context.Context) {
				ns, err = e.run(round)
			})
			if err != nil {
				return fmt.Errorf("%s: %w", e.label, err)
			}
			e.times = append(e.times, ns)
			e.done = round == 0 && e.patience > 0 && time.Since(start) > e.patience
		}
	}
	return nil
}
