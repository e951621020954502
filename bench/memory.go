package main

import (
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

// besideRivals describes e, and then each of its chosen rivals.
func (f *fixture) besideRivals(e *engine, describe func(e *engine, path string) (string, error)) (string, error) {
	var parts []string
	for _, each := range append(versus(e), f.chosen(rivals[e])...) {
		path, err := f.file(each)
		if err != nil {
			return "", err
		}
		text, err := describe(each, path)
		if err != nil {
			return "", fmt.Errorf("%s: %w", each.id, err)
		}
		if each != e {
			text = each.name + " " + text
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, "; "), nil
}

func measureBytes(f *fixture, e *engine) (report.Value, error) {
	target := map[string]float64{workload.Words: 20, workload.IDs: 20, workload.Mixed: 20}[f.work.Name]
	if e == static {
		target = map[string]float64{workload.Words: 10, workload.IDs: 4, workload.Mixed: 14}[f.work.Name]
	}
	overhead := map[*engine]float64{}
	text, err := f.besideRivals(e, func(e *engine, path string) (string, error) {
		size, err := fileBytes(path)
		overhead[e] = float64(size-int64(len(f.work.Data))) / float64(f.work.Len())
		return fmt.Sprintf("%.1f", overhead[e]), err
	})
	if target == 0 {
		return report.Value{Text: text}, err
	}
	return report.Value{Text: text, Verdict: report.Judge(overhead[e] <= target)}, err
}

func measureSize(f *fixture, e *engine) (report.Value, error) {
	var sizes [2]float64
	for i, each := range versus(e, tinycdb) {
		path, err := f.file(each)
		if err != nil {
			return report.Value{}, err
		}
		size, err := fileBytes(path)
		if err != nil {
			return report.Value{}, err
		}
		sizes[i] = float64(size)
	}
	value := report.Value{Text: fmt.Sprintf("%.2f (%.1f MB)", sizes[0]/sizes[1], sizes[0]/1e6)}
	if e == static {
		value.Verdict = report.Judge(sizes[0] <= sizes[1])
	} else if slices.Contains(workload.Real, f.work.Name) {
		value.Verdict = report.Judge(sizes[0] <= 0.4*sizes[1])
	}
	return value, nil
}

func measureHugePages(f *fixture, e *engine) (report.Value, error) {
	mapped := func() (int64, error) { return procBytes("/proc/self/smaps_rollup", "FilePmdMapped") }
	text, err := f.besideRivals(e, func(e *engine, path string) (string, error) {
		size, sizeErr := fileBytes(path)
		before, beforeErr := mapped()
		_, err := f.warm(e, f.fewHits())
		after, afterErr := mapped()
		return fmt.Sprintf("%d%%", 100*(after-before)/max(size, 1)), errors.Join(sizeErr, beforeErr, err, afterErr)
	})
	return report.Value{Text: text}, err
}

func memStats() (m runtime.MemStats) {
	runtime.ReadMemStats(&m)
	return m
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first leaves what pools and cleanups held
	return int64(memStats().HeapAlloc)
}

// blockSize is the span of a checksum in a static index.
const blockSize = 4096

func measureHeap(f *fixture, e *engine) (report.Value, error) {
	path, err := f.file(e)
	if err != nil {
		return report.Value{}, err
	}
	size, sizeErr := fileBytes(path)
	limit := int64(1e6)
	if e == static {
		limit += size / blockSize / 8
	}
	q := f.hits()
	before := liveHeap()
	_, err = f.warm(e, q)
	heap := max(liveHeap()-before, 0)
	return report.Value{Text: fmt.Sprintf("%.1f kB", float64(heap)/1e3), Verdict: report.Judge(heap < limit)}, errors.Join(sizeErr, err)
}

func measureAllocs(f *fixture, e *engine) (report.Value, error) {
	var s store
	var err error
	if e == table {
		s, err = f.openCopy(e)
	} else {
		s, err = f.open(e)
	}
	if err != nil {
		return report.Value{}, err
	}
	r, records, buf := reader(s), f.firstOfSample(10_000), newBuffer()
	keys := records.Queries().Keys
	n := len(keys)
	view, each := func([]byte) error { return nil }, func(int, []byte) error { return nil }
	calls := map[string]func(i int) error{
		"GetAppend": func(i int) error { _, _, err := r.GetAppend(buf, keys[i]); return err },
		"Has":       func(i int) error { _, err := r.Has(keys[i]); return err },
		"View":      func(i int) error { _, err := r.View(keys[i], view); return err },
		"GetMany":   func(i int) error { return r.GetMany(keys[i:min(i+100, n)], each) },
	}
	order := slices.Sorted(maps.Keys(calls))
	if t, ok := s.(tableStore); ok {
		calls["Delete"] = func(i int) error { _, err := t.table.Delete(keys[i]); return err }
		calls["Put"] = func(i int) error { return t.table.Put(records.At(i)) }
		order = append(order, "Delete", "Put")
	}

	var allocating []string
	for _, name := range order {
		call := calls[name]
		err := call(0) // a first call may fill a pool, or mark the file unclean
		before := memStats().Mallocs
		for i := 1; i < n && err == nil; i++ {
			err = call(i)
		}
		if err != nil {
			return report.Value{}, fmt.Errorf("%s: %w", name, err)
		}
		// Two decimals pass over the runtime's own few allocations.
		if mean := float64(memStats().Mallocs-before) / float64(n-1); mean >= 0.005 {
			allocating = append(allocating, fmt.Sprintf("`%s` %.2f", name, mean))
		}
	}
	if allocating != nil {
		return report.Value{Text: strings.Join(allocating, ", "), Verdict: report.Missed}, nil
	}
	return report.Value{Text: "0", Verdict: report.Met}, nil
}
