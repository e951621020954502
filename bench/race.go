package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

// A step is a part of the benchmark that runs for each workload.
type step interface {
	// ids lists its rows, for -rows.
	ids() []string
	// run measures those of them that are selected.
	run(*fixture, *report.Report) error
}

// A race is a step in which contestants do the same work in turn. Its rows
// compare their times.
type race struct {
	rows []row
	// enter readies a contestant. It is not timed.
	enter func(*fixture, contestant) (trial, error)

	unchecked bool   // run ours with SkipChecksums too
	only      string // the one workload that it is for, if not all
}

type contestant struct {
	*engine
	many bool // by GetMany
}

func (c contestant) label() string {
	if c.many {
		return c.id + "-many"
	}
	return c.id
}

// A row compares one of ours with the fastest of some peers.
type row struct {
	id, operation string
	ours          *engine
	many          bool
	against       []*engine
	target        float64 // on short records; zero for none
	real          goal    // on real records
	slow          bool    // the peers run only once where there is no target
	complete      bool    // -peers leaves out none of its peers
}

// A goal is a least ratio for each workload, and one for their geometric mean.
type goal struct{ each, mean float64 }

func (r row) fullID() string {
	var peers []string
	for _, e := range r.against {
		peers = append(peers, e.id)
	}
	return r.id + "/" + strings.Join(peers, "+")
}

func (r race) ids() (ids []string) {
	for _, row := range r.rows {
		ids = append(ids, row.fullID())
	}
	return ids
}

// selected returns the rows to run, without the peers and the targets that do
// not apply.
func (r race) selected(f *fixture) (rows []row) {
	if r.only != "" && r.only != f.work.Name {
		return nil
	}
	for _, row := range r.rows {
		if !f.rows.MatchString(row.fullID()) {
			continue
		}
		if slices.Contains(workload.Real, f.work.Name) {
			row.target = row.real.each
		} else if !slices.Contains(workload.Short, f.work.Name) {
			row.target = 0
		}
		row.slow = row.slow && row.target == 0
		peers := f.chosen(row.against)
		if row.against[0] == static || row.against[0] == table { // ours is no peer that -peers could leave out
			peers = row.against
		}
		if row.complete = len(peers) == len(row.against); !row.complete {
			row.target = 0
		}
		row.against = peers
		rows = append(rows, row)
	}
	// A row with no peer left is of use only as the sole one to time ours.
	var kept []row
	for _, a := range rows {
		timesOurs := func(b row) bool { return b.id == a.id }
		hasPeer := func(b row) bool { return timesOurs(b) && len(b.against) > 0 }
		if hasPeer(a) || !slices.ContainsFunc(rows, hasPeer) && !slices.ContainsFunc(kept, timesOurs) {
			kept = append(kept, a)
		}
	}
	return kept
}

func (r race) run(f *fixture, rep *report.Report) error {
	rows := r.selected(f)
	entries := map[contestant]*entry{}
	var field []contestant
	add := func(c contestant, patience time.Duration) {
		if entries[c] == nil {
			entries[c] = &entry{label: c.label(), patience: patience}
			field = append(field, c)
		}
	}
	for _, row := range rows {
		add(contestant{row.ours, row.many}, 0)
		patience := f.patience
		if row.slow {
			patience = time.Nanosecond
		}
		for _, peer := range row.against {
			add(contestant{engine: peer}, patience)
		}
		if r.unchecked && row.ours.unchecked != nil && slices.Contains(f.peers, uncheckedID) {
			add(contestant{row.ours.unchecked, row.many}, 0)
		}
	}

	var order []*entry
	for _, c := range field {
		run, err := r.enter(f, c)
		if err != nil {
			return fmt.Errorf("%s: %w", c.label(), err)
		}
		entries[c].run = run
		order = append(order, entries[c])
	}
	if err := f.alternate(order...); err != nil {
		return err
	}

	for _, row := range rows {
		result := report.Comparison{
			Workload: f.work.Name, Operation: row.operation, Target: row.target,
			Ours:     entries[contestant{row.ours, row.many}].times,
			Headline: row.real.mean != 0 && row.real.each != 0 && !slices.Contains(row.against, static),
		}
		if row.complete && slices.Contains(workload.Real, f.work.Name) {
			result.MeanTarget = row.real.mean
		}
		if e := entries[contestant{row.ours.unchecked, row.many}]; e != nil {
			result.Unchecked = e.times
		}
		for _, peer := range row.against {
			result.Peers = append(result.Peers, report.Peer{Name: peer.name, Times: entries[contestant{engine: peer}].times})
		}
		rep.Comparisons = append(rep.Comparisons, result)
		f.log.Printf("%s %s: %s", f.work.Name, row.fullID(), result.Summary())
	}
	return nil
}

// A figure is a step that measures one thing that is not a ratio to a peer.
type figure struct {
	id, name, target string
	of               *engine
	measure          func(*fixture, *engine) (report.Value, error)
}

func (g figure) ids() []string { return []string{g.id} }

func (g figure) run(f *fixture, rep *report.Report) error {
	if !f.rows.MatchString(g.id) {
		return nil
	}
	value, err := g.measure(f, g.of)
	if err != nil {
		return err
	}
	f.addFigure(rep, g.id, g.name, g.target, value)
	return nil
}
