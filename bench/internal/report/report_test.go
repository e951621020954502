package report

import (
	"strings"
	"testing"
)

func TestRatioIsToTheFastestPeerRoundByRound(t *testing.T) {
	r := Report{
		Workloads: []Workload{{"ids", 10_000}},
		Comparisons: []Comparison{
			{Workload: "ids", Operation: "hit", Target: 2.5, Ours: []float64{100, 200, 100}, Unchecked: []float64{50, 50, 50}, Peers: []Peer{
				{"slow", []float64{900, 900, 900}},
				{"fast", []float64{300, 400, 150}},
			}},
			{Workload: "ids", Operation: "put", Target: 2, Ours: []float64{100, 200, 400}, Peers: []Peer{{"once", []float64{400}}}},
		},
	}
	for _, want := range []string{
		"### ids: 10,000 keys\n",
		"| hit | slow, fast | 2.00 | 1.50–3.00 | 2.5 | **missed** | 100 | 900 / 300 | 6.00 (3.00–8.00), 50.0 |\n",
		"| put | once | 2.00 | peer ran once | 2 | met | 200 | 400 |  |\n",
	} {
		if got := r.Markdown(); !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestMeanIsGeometricAndLeavesOutOtherWorkloads(t *testing.T) {
	var r Report
	for _, c := range []struct {
		workload     string
		peer, target float64
	}{{"paths", 100, 2.2}, {"json", 400, 2.2}, {"ids", 900, 0}} {
		r.Comparisons = append(r.Comparisons, Comparison{
			Workload: c.workload, Operation: "hit", MeanTarget: c.target,
			Ours: []float64{100}, Peers: []Peer{{"peer", []float64{c.peer}}},
		})
	}
	if got, want := r.Markdown(), "| hit | peer | paths, json | 2.00 | 2.2 | **missed** |\n"; !strings.Contains(got, want) {
		t.Errorf("no %q in:\n%s", want, got)
	}
}
