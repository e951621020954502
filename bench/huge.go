package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// The rows of -huge.
const (
	hugeStaticID = "huge-static"
	hugeTableID  = "huge-table"
)

// A hugeRun measures 100 million ids, which are generated as they are needed.
type hugeRun struct {
	*config
	keys   int
	report *report.Report
}

func runHuge(c *config, rep *report.Report) error {
	h := hugeRun{c, c.scaled(100_000_000), rep}
	rep.Workloads = append(rep.Workloads, report.Workload{Name: workload.IDs, Keys: h.keys})
	path := filepath.Join(c.dir, "huge")
	if c.rows.MatchString(hugeStaticID) {
		if err := errors.Join(h.static(path), remove(path)); err != nil {
			return fmt.Errorf("%s: %w", hugeStaticID, err)
		}
	}
	if c.rows.MatchString(hugeTableID) {
		if err := errors.Join(h.table(path), remove(path)); err != nil {
			return fmt.Errorf("%s: %w", hugeTableID, err)
		}
	}
	if c.rows.MatchString(hugeServiceID) {
		l := life{Keys: h.keys, Overwrites: h.keys / 10, Compact: true}
		if err := runService(c, rep, l, 20, nil); err != nil {
			return fmt.Errorf("%s: %w", hugeServiceID, err)
		}
	}
	return nil
}

func (h hugeRun) add(name, target, text string, verdict report.Verdict) {
	value := report.Value{Text: text, Verdict: verdict}
	h.report.Figures = append(h.report.Figures, report.Figure{Workload: workload.IDs, Name: name, Target: target, Value: value})
	h.log.Printf("%s: %s", name, value)
}

func (h hugeRun) static(path string) error {
	var peaks []int64
	build := func(path string, keys int) *entry {
		return &entry{label: fmt.Sprint(keys), run: func(int) (float64, error) {
			if err := remove(path); err != nil {
				return 0, err
			}
			r, err := inChild(job{Path: path, IDs: keys})
			peaks = append(peaks, r.PeakRSS)
			h.log.Printf("built %d keys: %s a key, peak RSS %d MiB", keys, report.Time(r.Nanoseconds), r.PeakRSS>>20)
			return r.Nanoseconds, err
		}}
	}
	small, large := build(path+"-tenth", h.keys/10), build(path, h.keys)
	if err := errors.Join(h.alternate(small, large), remove(path+"-tenth")); err != nil {
		return err
	}
	peak, ratio := slices.Max(peaks), report.Ratio(large.times, small.times)
	h.add("Static build: peak RSS", "under 1 GiB", fmt.Sprintf("%d MiB", peak>>20), report.Judge(peak < 1<<30))
	h.add("Static build: time a key, against a tenth of the keys", "at most 1.5", fmt.Sprintf("%s: %s against %s",
		ratio, report.Time(report.Median(large.times)), report.Time(report.Median(small.times))), report.Judge(ratio.Median <= 1.5))

	size, err := fileBytes(path)
	if err != nil {
		return err
	}
	h.add("Static: file size", "past 4 GiB", fmt.Sprintf("%.2f GiB", float64(size)/(1<<30)), report.Judge(size > 4<<30))
	return h.examine("Static", static, path)
}

// examine verifies a file, and looks up keys that are there and keys that are not.
func (h hugeRun) examine(kind string, e *engine, path string) error {
	return using(e, source{path: path}, func(s store) error {
		if n := reader(s).Len(); n != h.keys {
			return fmt.Errorf("%d keys, not %d", n, h.keys)
		}
		verify, err := timed(1, func() error { return reader(s).Verify(context.Background()) })
		if err != nil {
			return err
		}
		h.add(kind+": `Verify`", "", report.Time(verify), report.NoTarget)

		n, check := h.scaled(1_000_000), lookupFunc(s.Lookup).check
		hits, misses := randomIDs(n, 0, h.keys).Queries(), randomIDs(n, h.keys, 2*h.keys).Queries()
		misses.Want = 0
		if err := errors.Join(check(misses), check(hits)); err != nil {
			return err
		}
		hit := &entry{label: e.id, run: func(int) (float64, error) { return timed(n, func() error { return check(hits) }) }}
		if err := h.alternate(hit); err != nil {
			return err
		}
		h.add(kind+": `GetAppend`, hit", "", report.Time(report.Median(hit.times)), report.NoTarget)
		return nil
	})
}

// randomIDs returns n records whose numbers are at least from and below to.
func randomIDs(n, from, to int) *workload.Records {
	rng, r := rand.New(rand.NewPCG(0, 0)), new(workload.Records)
	var id workload.ID
	for range n {
		r.Add(id.Record(from + rng.IntN(to-from)))
	}
	return r
}

func (h hugeRun) table(path string) error {
	t, err := index.Create(path, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(h.growAndCompact(t), t.Close()); err != nil {
		return err
	}
	// The child puts these back as they are, so that examine can follow.
	records := randomIDs(h.scaled(10_000), 0, h.keys)
	reopen := &entry{label: "reopen", run: func(int) (float64, error) { return reopenAfterKill(table, path, records) }}
	if err := h.alternate(reopen); err != nil {
		return err
	}
	h.add("Table: reopen after a kill", "", report.Time(report.Median(reopen.times)), report.NoTarget)
	return h.examine("Table", table, path)
}

func (h hugeRun) growAndCompact(t *index.Table) error {
	w := &watched{table: t}
	if err := w.put(0); err != nil {
		return err
	}
	took, err := w.whileReading(func() (err error) {
		for i := 1; i < h.keys && err == nil; i++ {
			err = w.put(i)
		}
		return err
	})
	if err != nil {
		return err
	}
	h.add("Table: growing from empty, beside a reader", "", report.Time(took/float64(h.keys))+" a key", report.NoTarget)
	growth := w.pauses

	// Give the compaction dead records to drop.
	for i := range h.keys / 10 {
		if err := w.put(i); err != nil {
			return err
		}
	}
	took, err = w.whileReading(func() error {
		stop := repeatedly(func(i int) error {
			time.Sleep(time.Millisecond) // enough to find a pause, and leaves the cores free
			return w.put(i % h.keys)
		})
		err := t.Compact(context.Background())
		_, putErr := stop()
		return errors.Join(err, putErr)
	})
	if err != nil {
		return err
	}
	h.add("Table: `Compact`, beside a reader and a writer", "", report.Time(took), report.NoTarget)
	h.addPauses("growth", growth, took)
	h.addPauses("compaction", w.pauses, took)
	return nil
}

// addPauses is given the nanoseconds that a rewrite of the table takes.
func (h hugeRun) addPauses(during string, p pauses, rewrite float64) {
	// A call that waited for a rewrite would have a pause of the same order.
	h.add("Table: longest `Put`; longest read during "+during, "both go on",
		report.Time(p.longestPut)+"; "+report.Time(p.longestRead), report.Judge(float64(max(p.longestPut, p.longestRead)) < rewrite/10))
}

type pauses struct{ longestPut, longestRead time.Duration }

// watched is a table of ids whose pauses are recorded.
type watched struct {
	table *index.Table
	keys  atomic.Int64 // the ids below this are in the table
	id    workload.ID  // the writer's
	pauses
}

func (w *watched) put(i int) error {
	key, value := w.id.Record(i)
	start := time.Now()
	if err := w.table.Put(key, value); err != nil {
		return err
	}
	w.longestPut = max(w.longestPut, time.Since(start))
	if int64(i) == w.keys.Load() {
		w.keys.Add(1)
	}
	return nil
}

// whileReading times fn while a goroutine looks up random keys and checks them.
func (w *watched) whileReading(fn func() error) (float64, error) {
	w.pauses = pauses{}
	var id workload.ID
	buf := newBuffer()
	stop := repeatedly(func(int) error {
		key, want := id.Record(int(rand.Int64N(w.keys.Load())))
		start := time.Now()
		value, _, err := w.table.GetAppend(buf, key)
		w.longestRead = max(w.longestRead, time.Since(start))
		if err == nil && !bytes.Equal(value, want) {
			err = fmt.Errorf("key %s has the value %q, not %q", key, value, want)
		}
		return err
	})
	took, err := timed(1, fn)
	_, readErr := stop()
	return took, errors.Join(err, readErr)
}
