package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/index"
)

// The rows of a table in service: one in the usual run, and one in -huge.
const (
	serviceID     = "table-service"
	hugeServiceID = "huge-service"
)

// A service is a store that is written one key at a time. A table is one as it stands.
type service interface {
	Put(key, value []byte) error
	Get(key []byte) ([]byte, bool, error)
	Sync() error
	io.Closer
}

func openService(id, path string) (service, error) {
	switch id {
	case pebbleID:
		return openPebble(path, false)
	case pogreb.id:
		return openPogrebService(path)
	}
	return index.OpenOrCreate(path, nil)
}

// withService opens a service for the length of fn.
func withService(id, path string, fn func(service) error) error {
	s, err := openService(id, path)
	if err != nil {
		return err
	}
	return errors.Join(fn(s), s.Close())
}

// putIDs puts the ids whose numbers are at least from and below to.
func putIDs(s service, from, to int) (err error) {
	var id workload.ID
	for i := from; i < to && err == nil; i++ {
		err = s.Put(id.Record(i))
	}
	return err
}

// A life is what a child does to an empty store before it is killed.
type life struct {
	Keys, Overwrites int
	// Compact has a table compacted beside the overwrites, which go on until that is done.
	Compact bool
	// Limit, if not zero, ends the growth and the overwrites early.
	Limit time.Duration
}

// lastWrites is the number of new keys that follow the sync.
const lastWrites = 1000

// lived is what came of a life.
type lived struct {
	Keys, Puts    int
	Mean, Longest time.Duration
	Rewrites      int64
}

func (l life) live(s service) (out lived, err error) {
	var id workload.ID
	var last time.Duration
	start := time.Now()
	put := func(i int) bool {
		err = s.Put(id.Record(i))
		now := time.Since(start)
		out.Longest, out.Puts, last = max(out.Longest, now-last), out.Puts+1, now
		return err == nil && (l.Limit == 0 || now < l.Limit)
	}
	more := true
	for ; more && out.Keys < l.Keys; out.Keys++ {
		more = put(out.Keys)
	}
	t, ours := s.(*index.Table)
	compacted := make(chan error, 1)
	if ours && l.Compact {
		go func() { compacted <- t.Compact(context.Background()) }()
	} else {
		compacted <- nil
	}
	for i, rng := 0, rand.New(rand.NewPCG(0, 0)); more && (i < l.Overwrites || len(compacted) == 0); i++ {
		more = put(rng.IntN(l.Keys))
	}
	out.Mean = last / time.Duration(out.Puts)
	err = errors.Join(err, <-compacted, s.Sync())
	if err == nil {
		err = putIDs(s, out.Keys, out.Keys+lastWrites)
	}
	if ours && err == nil {
		var info index.Info
		if info, err = t.Info(); info.LastError != "" {
			err = errors.New(info.LastError)
		}
		out.Rewrites = info.Rewrites
	}
	return out, err
}

// A serviceSide is one contestant, with its figures for each round.
type serviceSide struct {
	id, cgroup             string
	longest, mean, restart []float64
	last                   lived
}

// round has a child live and die, and then times the open and the write that follow.
func (side *serviceSide) round(c *config, l life, after func(service) error) error {
	path := filepath.Join(c.dir, "service-"+side.id)
	r, err := inChild(job{Path: path, Engine: side.id, Life: l, Cgroup: side.cgroup})
	if err != nil {
		return err
	}
	var s service
	restart, err := timed(1, func() (err error) {
		if s, err = openService(side.id, path); err != nil {
			return err
		}
		return s.Put(new(workload.ID).Record(0))
	})
	if err != nil {
		return fmt.Errorf("after the kill: %w", err)
	}
	out := r.Lived
	side.longest, side.mean = append(side.longest, float64(out.Longest)), append(side.mean, float64(out.Mean))
	side.restart, side.last = append(side.restart, restart), out
	c.log.Printf("%s: %d puts, %d rewrites: longest %s, mean %s, restart %s", side.id, out.Puts, out.Rewrites,
		report.Time(out.Longest), report.Time(out.Mean), report.Time(restart))

	err = holds(s, randomIDs(c.scaled(10_000), 0, out.Keys))
	if side.id != pebbleID { // which does not promise that a kill spares unsynced writes
		err = errors.Join(err, holds(s, randomIDs(lastWrites, out.Keys, out.Keys+lastWrites)))
	}
	if after != nil {
		err = errors.Join(err, after(s))
	}
	return errors.Join(err, s.Close(), remove(path))
}

func holds(s service, r *workload.Records) error {
	for i := range r.Len() {
		key, want := r.At(i)
		if value, _, err := s.Get(key); err != nil || !bytes.Equal(value, want) {
			return errors.Join(fmt.Errorf("key %s has the value %q, not %q", key, value, want), err)
		}
	}
	return nil
}

// runService sets a table against Pebble. longest is the target for the longest Put.
// after, if not nil, gets the table at the end of each round.
func runService(c *config, rep *report.Report, l life, longest float64, after func(service) error) error {
	ours, peer := &serviceSide{id: table.id}, &serviceSide{id: pebbleID}
	peerLife := l
	peerLife.Limit = c.limit
	entries := []*entry{{label: ours.id, run: func(int) (float64, error) { return 0, ours.round(c, l, after) }}}
	if slices.Contains(c.peers, pebbleID) {
		entries = append(entries, &entry{label: peer.id, patience: c.patience, run: func(int) (float64, error) { return 0, peer.round(c, peerLife, nil) }})
	}
	if err := c.alternate(entries...); err != nil {
		return err
	}
	c.compare(rep, "table in service, longest `Put`", longest, ours.longest, report.Peer{Name: "Pebble", Times: peer.longest})
	c.compare(rep, "table in service, mean `Put`", 3.5, ours.mean, report.Peer{Name: "Pebble", Times: peer.mean})
	c.compare(rep, "table in service, reopen after a kill", 5, ours.restart, report.Peer{Name: "Pebble", Times: peer.restart})
	rep.Figures = append(rep.Figures, report.Figure{
		Workload: workload.IDs, Name: "Table in service: puts, and rewrites that they met",
		Value: report.Value{Text: fmt.Sprintf("%d, %d; Pebble %d puts", ours.last.Puts, ours.last.Rewrites, peer.last.Puts)},
	})
	return nil
}

func measureService(f *fixture, rep *report.Report) error {
	keys := f.work.Len()
	var memory report.Value
	err := runService(f.config, rep, life{Keys: keys, Overwrites: keys * 3 / 2}, 1, func(s service) (err error) {
		if memory.Text == "" {
			memory, err = measureScans(s.(*index.Table), filepath.Join(f.dir, "service-backup"))
		}
		return err
	})
	if err != nil {
		return err
	}
	f.addFigure(rep, serviceID, "Table in service: bytes allocated a key by `All`, `Backup`, `Compact`", "2", memory)
	return nil
}

func measureScans(t *index.Table, backup string) (report.Value, error) {
	// The first write may have started a job, whose memory would be counted too.
	if err := t.Compact(context.Background()); err != nil {
		return report.Value{}, err
	}
	var perKey [3]float64
	for i, scan := range [...]func() error{
		func() error {
			for _, err := range t.All() {
				if err != nil {
					return err
				}
			}
			return nil
		},
		func() error { return errors.Join(t.Backup(context.Background(), backup), remove(backup)) },
		func() error { return t.Compact(context.Background()) },
	} {
		before := memStats().TotalAlloc
		if err := scan(); err != nil {
			return report.Value{}, err
		}
		perKey[i] = float64(memStats().TotalAlloc-before) / float64(t.Len())
	}
	text := fmt.Sprintf("%.2f, %.2f, %.2f", perKey[0], perKey[1], perKey[2])
	return report.Value{Text: text, Verdict: report.Judge(slices.Max(perKey[:]) <= 2)}, nil
}
