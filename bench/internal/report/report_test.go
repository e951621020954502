package report

import (
	"strings"
	"testing"
)

func TestRatioIsToTheFastestPeerRoundByRound(t *testing.T) {
	r := Report{
		Workloads: []Workload{{"ids", 10_000}},
		Comparisons: []Comparison{
			{"ids", "hit", 2.5, []float64{100, 200, 100}, []float64{50, 50, 50}, []Peer{
				{"slow", []float64{900, 900, 900}},
				{"fast", []float64{300, 400, 150}},
			}},
			{"ids", "put", 2, []float64{100, 200, 400}, nil, []Peer{{"once", []float64{400}}}},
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
