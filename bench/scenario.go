package main

import (
	"slices"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

// A scenario is a step that makes its own stores and records. It runs once, with the ids.
type scenario struct {
	id      string
	measure func(*fixture, *report.Report) error
}

// scenarios follow the other steps.
var scenarios = []step{
	scenario{serviceID, measureService},
	scenario{tightID, measureTight},
	scenario{syncWritersID, measureSyncWriters},
	wearStep(4),
	wearStep(20),
	scenario{cacheSpeedID, measureCacheSpeed},
	scenario{cacheSpaceID, measureCacheSpace},
}

func (s scenario) ids() []string { return []string{s.id} }

func (s scenario) run(f *fixture, rep *report.Report) error {
	if f.work.Name != workload.IDs || !f.rows.MatchString(s.id) {
		return nil
	}
	return s.measure(f, rep)
}

// withPeers returns the table's id, followed by those of the peers that -peers names.
func (c *config) withPeers(ids ...string) []string {
	return append([]string{table.id}, slices.DeleteFunc(ids, func(id string) bool { return !slices.Contains(c.peers, id) })...)
}

func (f *fixture) addFigure(rep *report.Report, id, name, target string, value report.Value) {
	rep.Figures = append(rep.Figures, report.Figure{Workload: f.work.Name, Name: name, Target: target, Value: value})
	f.log.Printf("%s %s: %s", f.work.Name, id, value)
}

// compare adds a row for the ids. It leaves out the peers that did not run, and then has no target.
func (c *config) compare(rep *report.Report, operation string, target float64, ours []float64, peers ...report.Peer) {
	row := report.Comparison{Workload: workload.IDs, Operation: operation, Target: target, Ours: ours}
	for _, p := range peers {
		if p.Times == nil {
			row.Target = 0
		} else {
			row.Peers = append(row.Peers, p)
		}
	}
	rep.Comparisons = append(rep.Comparisons, row)
	c.log.Printf("%s: %s", operation, row.Summary())
}
