package main

import (
	"errors"
	"fmt"
	"sync"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/index"
)

const syncWritersID = "table-sync-writers"

// syncPhases follow each other on one store, so that the later ones meet what a burst leaves behind.
var syncPhases = [...]struct{ goroutines, puts int }{{256, 200_000}, {16, 20_000}, {1, 2000}}

// measureSyncWriters has goroutines put new keys, each durable before its call returns.
func measureSyncWriters(f *fixture, rep *report.Report) error {
	var times [len(syncPhases)]map[string][]float64
	for i := range times {
		times[i] = map[string][]float64{}
	}
	var entries []*entry
	for _, name := range f.withPeers(pebbleID) {
		entries = append(entries, &entry{label: name, run: func(int) (float64, error) {
			path := f.path("synced")
			s, err := openSynced(name, path)
			if err != nil {
				return 0, err
			}
			keys := 0
			for i, phase := range syncPhases {
				each := max(f.scaled(phase.puts)/phase.goroutines, 1)
				ns, putErr := timed(each*phase.goroutines, func() error { return putTogether(s, keys, phase.goroutines, each) })
				times[i][name], keys, err = append(times[i][name], ns), keys+each*phase.goroutines, errors.Join(err, putErr)
			}
			return 0, errors.Join(err, holds(s, randomIDs(1000, 0, keys)), s.Close(), remove(path))
		}})
	}
	if err := f.alternate(entries...); err != nil {
		return err
	}
	for i, phase := range syncPhases {
		f.compare(rep, fmt.Sprintf("table `Put` with `SyncWrites`, %d at a time", phase.goroutines), 1.2,
			times[i][table.id], report.Peer{Name: "Pebble", Times: times[i][pebbleID]})
	}
	return nil
}

func openSynced(name, path string) (service, error) {
	if name == pebbleID {
		return openPebble(path, true)
	}
	return index.Create(path, &index.Options{SyncWrites: true})
}

// putTogether shares out the ids from first on among some goroutines.
func putTogether(s service, first, goroutines, each int) error {
	failures := make([]error, goroutines)
	var group sync.WaitGroup
	for g := range goroutines {
		group.Go(func() { failures[g] = putIDs(s, first+g*each, first+(g+1)*each) })
	}
	group.Wait()
	return errors.Join(failures...)
}
