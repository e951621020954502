package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/hashidx/hashidx/bench/internal/report"
)

// limitedHits read more than the limit in all, so pages must go to make room.
const limitedHits = 30_000

var noCgroup = report.Value{Text: "not run: it needs a memory cgroup of its own"}

// measureLimited makes hits with default options, in a child whose cgroup may hold a
// quarter of our file.
func measureLimited(f *fixture, e *engine) (report.Value, error) {
	path, err := f.file(e)
	if err != nil {
		return report.Value{}, err
	}
	size, err := fileBytes(path)
	if err != nil {
		return report.Value{}, err
	}
	limit := max(size/4, 48<<20) // the child needs some for itself
	group, err := newCgroup(limit)
	if err != nil {
		return noCgroup, nil //nolint:nilerr // most users have none to give
	}
	hits := f.work.Sample(min(f.scaled(limitedHits), f.work.Len()))
	var runs []*coldRun
	for _, e := range versus(e, pogreb) {
		c := &coldRun{entry: entry{label: e.id}}
		c.run = func(int) (float64, error) {
			path, err := f.file(e)
			if err = errors.Join(err, evict(path)); err != nil {
				return 0, err
			}
			r, err := inChild(job{Path: path, Engine: e.id, Records: *hits, Cgroup: group})
			c.bytes = append(c.bytes, r.BytesRead)
			return r.Nanoseconds, err
		}
		runs = append(runs, c)
	}
	if err := errors.Join(f.alternate(&runs[0].entry, &runs[1].entry), os.Remove(group)); err != nil {
		return report.Value{}, err
	}
	return report.Value{Text: fmt.Sprintf("%d MiB in %d: %s, which is %s of pogreb's time; pogreb %s",
		size>>20, limit>>20, runs[0], report.Ratio(runs[0].times, runs[1].times), runs[1])}, nil
}

// newCgroup makes one below this process's own, so that the limits on that still hold.
func newCgroup(limit int64) (dir string, err error) {
	groups, err := os.ReadFile("/proc/self/cgroup")
	if err != nil {
		return "", err
	}
	var setting string
	for line := range strings.Lines(string(groups)) {
		line = strings.TrimSpace(line)
		if _, own, ok := strings.Cut(line, ":memory:"); ok {
			dir, setting = "/sys/fs/cgroup/memory"+own, "memory.limit_in_bytes"
		} else if own, ok := strings.CutPrefix(line, "0::"); ok && dir == "" {
			dir, setting = "/sys/fs/cgroup"+own, "memory.max"
		}
	}
	if dir == "" {
		return "", errors.ErrUnsupported
	}
	if dir, err = os.MkdirTemp(dir, "hashidx-bench-"); err != nil {
		return "", err
	}
	if err := os.WriteFile(filepath.Join(dir, setting), strconv.AppendInt(nil, limit, 10), 0); err != nil {
		return "", errors.Join(err, os.RemoveAll(dir))
	}
	return dir, nil
}

func joinCgroup(dir string) error {
	return os.WriteFile(filepath.Join(dir, "cgroup.procs"), strconv.AppendInt(nil, int64(os.Getpid()), 10), 0)
}

// lookUp returns the nanoseconds and the bytes read for each hit.
func (j job) lookUp() (ns, bytes float64, err error) {
	e, q := map[string]*engine{static.id: static, table.id: table, pogreb.id: pogreb}[j.Engine], j.Records.Queries()
	before := diskReads()
	err = using(e, source{path: j.Path}, func(s store) (err error) {
		ns, err = timed(len(q.Keys), func() error { return lookupFunc(s.Lookup).check(q) })
		return err
	})
	after := diskReads()
	return ns, (after - before) / float64(len(q.Keys)), err
}
