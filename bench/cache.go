package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

// The rows of a cache with expiry.
const (
	cacheSpeedID = "cache-speed"
	cacheSpaceID = "cache-space"
)

// A session is room for one record of a cache. Its value is random, so that no store can compress it.
type session struct {
	id    workload.ID
	value [200]byte
}

const sessionBytes = 16 + len(session{}.value)

func (s *session) record(i int) (key, value []byte) {
	rng := rand.NewPCG(uint64(i), 0)
	for at := 0; at < len(s.value); at += 8 {
		binary.LittleEndian.PutUint64(s.value[at:], rng.Uint64())
	}
	key, _ = s.id.Record(i)
	return key, s.value[:]
}

// measureCacheSpeed times puts into an empty cache, and then hits. No key expires meanwhile.
func measureCacheSpeed(f *fixture, rep *report.Report) error {
	const noDeadlines = "table-without-deadlines"
	w := &workload.Workload{Records: new(workload.Records)}
	var s session
	for i := range f.scaled(500_000) {
		w.Add(s.record(i))
	}
	queries := w.Hits(w.Len(), 0)

	puts, hits := map[string][]float64{}, map[string][]float64{}
	var entries []*entry
	for _, name := range append(f.withPeers(badgerID, buntID), noDeadlines) {
		ttl := time.Hour
		if name == noDeadlines {
			ttl = 0
		}
		entries = append(entries, &entry{label: name, run: func(int) (float64, error) {
			runtime.GC() // of the last contestant's heap
			c, err := openCache(name, f.path("cache"), ttl)
			if err != nil {
				return 0, err
			}
			put, putErr := timed(w.Len(), func() error { return putAll(w.Records, c.Put, nil) })
			lookup := lookupFunc(getFunc(c.GetAppend).Lookup)
			warmErr := lookup.check(queries)
			hit, hitErr := f.timeLookups(lookup, queries)
			puts[name], hits[name] = append(puts[name], put), append(hits[name], hit)
			return 0, errors.Join(putErr, warmErr, hitErr, c.Close(), remove(f.path("cache")))
		}})
	}
	if err := f.alternate(entries...); err != nil {
		return err
	}
	compare := func(operation string, times map[string][]float64) {
		f.compare(rep, operation, 0.8, times[table.id], report.Peer{Name: "no deadline", Times: times[noDeadlines]})
		f.compare(rep, operation, 2, times[table.id], report.Peer{Name: "Badger", Times: times[badgerID]}, report.Peer{Name: "BuntDB", Times: times[buntID]})
	}
	compare("cache, put with a deadline", puts)
	compare("cache, hit with a deadline", hits)
	return nil
}

// A churn is a steady flow of new keys through a cache, and then a rest.
type churn struct {
	live           int // the keys put in one lifetime
	lifetime, rest time.Duration
}

const (
	lifetimes = 20
	// Disk use is to be level from this lifetime on.
	levelFrom = 5
)

// churned is what came of a churn. The sizes are of the disk in use.
type churned struct {
	peaks [lifetimes]int64
	left  int64
	took  time.Duration // to put the keys, which is longer than planned if the cache cannot keep up
}

func measureCacheSpace(f *fixture, rep *report.Report) error {
	shortened := func(d time.Duration) time.Duration { return time.Duration(float64(d) * max(f.scale, 0.005)) }
	c := churn{live: f.scaled(80_000), lifetime: shortened(2 * time.Second), rest: shortened(10 * time.Second)}
	var peak, left report.Value
	for _, name := range f.withPeers(badgerID, buntID) {
		out, err := c.run(name, f.path("cache"))
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		const middle = (levelFrom - 1 + lifetimes) / 2
		live, most := float64(c.live*sessionBytes), float64(slices.Max(out.peaks[:]))
		early, late := float64(slices.Max(out.peaks[levelFrom-1:middle])), float64(slices.Max(out.peaks[middle:]))
		if name == table.id {
			peak.Verdict, left.Verdict = report.Judge(most <= 4*live && late <= 1.1*early), report.Judge(float64(out.left) < most/10)
		} else {
			peak.Text, left.Text = peak.Text+"; ", left.Text+"; "
		}
		peak.Text += fmt.Sprintf("%s %.2f (%.2f, %.2f)", name, most/live, early/live, late/live)
		if planned := lifetimes * c.lifetime; out.took > planned+planned/20 {
			peak.Text += fmt.Sprintf(" at %.2f of the rate", float64(planned)/float64(out.took))
		}
		left.Text += fmt.Sprintf("%s %.3f", name, float64(out.left)/most)
	}
	f.addFigure(rep, cacheSpaceID, "Cache: peak disk use ÷ live data (in lifetimes 5 to 12, and 13 to 20)", "4, and level", peak)
	f.addFigure(rep, cacheSpaceID, "Cache: disk use ten seconds after the last key expires ÷ the peak", "0.1", left)
	return nil
}

func (c churn) run(name, dir string) (out churned, err error) {
	store, err := openCache(name, dir, c.lifetime)
	if err != nil {
		return out, err
	}
	defer func() { err = errors.Join(err, store.Close(), remove(dir)) }()

	start := time.Now()
	stop := repeatedly(func(int) error {
		peak := &out.peaks[min(time.Since(start)/c.lifetime, lifetimes-1)]
		*peak = max(*peak, diskUse(dir))
		time.Sleep(2 * time.Millisecond)
		return nil
	})
	var s session
	keys := lifetimes * c.live
	for i := 0; i < keys && err == nil; i++ {
		if early := c.lifetime*time.Duration(i)/time.Duration(c.live) - time.Since(start); early > time.Millisecond {
			time.Sleep(early)
		}
		err = store.Put(s.record(i))
	}
	out.took = time.Since(start)
	if err == nil {
		time.Sleep(c.lifetime + c.rest)
	}
	_, _ = stop() // the sampler has no errors
	out.left = diskUse(dir)

	key, _ := s.record(keys - 1)
	_, found, getErr := store.GetAppend(nil, key)
	if found {
		getErr = errors.New("the last key has not expired")
	}
	return out, errors.Join(err, getErr)
}

// diskUse returns the bytes allocated to the files in a directory. It counts those that have no
// name, if this process has them open.
func diskUse(dir string) (total int64) {
	dir, _ = filepath.EvalSymlinks(dir)
	paths, _ := fs.Glob(os.DirFS(dir), "*")
	for i := range paths {
		paths[i] = filepath.Join(dir, paths[i])
	}
	open, _ := filepath.Glob("/proc/self/fd/*")
	for _, path := range open {
		if target, _ := os.Readlink(path); strings.HasPrefix(target, dir+"/") {
			paths = append(paths, path)
		}
	}
	seen := map[uint64]bool{}
	for _, path := range paths {
		var stat syscall.Stat_t
		if syscall.Stat(path, &stat) == nil && !seen[stat.Ino] { // a file may go at any moment
			seen[stat.Ino], total = true, total+stat.Blocks*512
		}
	}
	return total
}
