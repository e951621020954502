package report

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index"
)

func TestProbeSharesMatchKnuthsMean(t *testing.T) {
	for _, load := range []float64{0.1, 0.5, 0.75} {
		var sum, probes float64
		for k, share := range probeShares(load, 2000) {
			sum, probes = sum+share, probes+float64(k)*share
		}
		if want := (1 + 1/(1-load)) / 2; math.Abs(sum-1) > 1e-4 || math.Abs(probes-want) > 1e-4 {
			t.Errorf("load %v: shares total %v with mean %v; want 1 and %v", load, sum, probes, want)
		}
	}
}

func TestProbeSharesMatchATable(t *testing.T) {
	const slots, keys = 300_000, 200_000
	random := rand.New(rand.NewPCG(1, 2))
	taken, counts := make([]bool, slots), make([]int64, 1000)
	for range keys {
		slot, probes := random.IntN(slots), 1
		for ; taken[slot]; probes++ {
			slot = (slot + 1) % slots
		}
		taken[slot] = true
		counts[probes]++
	}
	for _, b := range probeBins(counts, keys, float64(keys)/slots) {
		if math.Abs(float64(b.Count)-*b.Expected) > 0.002*keys {
			t.Errorf("%d to %d probes: %d keys; theory expects %.0f", b.Min, b.Max, b.Count, *b.Expected)
		}
	}
}

func TestReport(t *testing.T) {
	r := New(index.Stats{
		Kind: index.KindTable, Keys: 4, Slots: 8, RecordSizes: []int64{0, 0, 1, 0, 3},
		Table: &index.TableStats{ProbeLengths: []int64{0, 3, 9: 1}},
	})
	data, err := json.Marshal(r)
	if err != nil {
		t.Fatal(err)
	}
	got := r.String() + string(data)
	for _, want := range []string{
		"unclean; the next writer", "mean 3.00; theory expects 1.50",
		"  1     3   75.0%  theory  75.0%  " + strings.Repeat("#", barWidth) + "\n",
		"  9-16  1   25.0%", "  2-3   1   25.0%  ##########\n  4-7   0    0.0%\n",
		`"clean":false`, `{"min":8,"max":15,"count":3}`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
