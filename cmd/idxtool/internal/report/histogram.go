package report

import (
	"fmt"
	"math"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	barWidth   = 30
	singleBins = 8 // numbers up to here get a bin each, and then the bins double
)

// A bin counts the things whose measure is from Min to Max, both included.
type bin struct {
	Min      int64    `json:"min"`
	Max      int64    `json:"max"`
	Count    int64    `json:"count"`
	Expected *float64 `json:"expected,omitempty"`
}

// sizeBins takes counts by the bit length of a size.
func sizeBins(counts []int64) []bin {
	bins := []bin{}
	for i, count := range counts {
		if count > 0 || len(bins) > 0 {
			bins = append(bins, bin{Min: 1 << i >> 1, Max: 1<<i - 1, Count: count})
		}
	}
	return bins
}

// countBins takes counts by number, from first on.
func countBins(counts []int64, first int) []bin {
	bins := []bin{}
	for low := first; low < len(counts); {
		high := low
		if low > singleBins {
			high = 2 * (low - 1)
		}
		b := bin{Min: int64(low), Max: int64(high)}
		for _, count := range counts[low:min(high+1, len(counts))] {
			b.Count += count
		}
		bins, low = append(bins, b), high+1
	}
	return bins
}

func mean(counts []int64) float64 {
	var sum, total int64
	for i, count := range counts {
		sum, total = sum+int64(i)*count, total+count
	}
	return ratio(sum, total)
}

func probeBins(counts []int64, keys int64, load float64) []bin {
	bins := countBins(counts, 1)
	if len(bins) == 0 {
		return bins
	}
	shares := probeShares(load, bins[len(bins)-1].Max)
	for i, b := range bins {
		expected := 0.0
		for _, share := range shares[b.Min : b.Max+1] {
			expected += share * float64(keys)
		}
		bins[i].Expected = &expected
	}
	return bins
}

// probeShares returns, for each k up to longest, the share of keys that linear
// probing finds on the k-th probe in a large table with a random hash.
//
// At load x, the distance B from one empty slot to the next follows the Borel
// distribution, P(B = n) = e^(-xn) (xn)^(n-1) / n!, and an insertion takes k
// probes with probability (1-x) P(B ≥ k). A key is found in as many probes as
// it took to insert, so the share is the mean of that from 0 to load.
func probeShares(load float64, longest int64) []float64 {
	const steps, negligible = 500, 1e-12
	shares := make([]float64, longest+1)
	for step := range steps {
		x := load * (float64(step) + 0.5) / steps
		tail := 1.0 // P(B ≥ k)
		for k := int64(1); k <= longest && tail > negligible; k++ {
			shares[k] += (1 - x) * tail / steps
			n := float64(k)
			logFactorial, _ := math.Lgamma(n + 1)
			tail -= math.Exp((n-1)*math.Log(x*n) - x*n - logFactorial)
		}
	}
	return shares
}

// A bar is a line of a chart.
type bar struct {
	label    string
	count    int64
	expected *float64
}

func bars(bins []bin) (all []bar) {
	for _, b := range bins {
		label := output.Number(b.Min)
		if b.Max > b.Min {
			label += "-" + output.Number(b.Max)
		}
		all = append(all, bar{label, b.Count, b.Expected})
	}
	return all
}

func chart(w *strings.Builder, title string, all []bar) {
	var total, most int64
	labelWidth := 0
	for _, b := range all {
		total, most, labelWidth = total+b.count, max(most, b.count), max(labelWidth, len(b.label))
	}
	if total == 0 {
		return
	}
	fmt.Fprintf(w, "\n%s\n", title)
	for _, b := range all {
		line := fmt.Sprintf("  %-*s  %*s  %5.1f%%", labelWidth, b.label,
			len(output.Number(most)), output.Number(b.count), 100*ratio(b.count, total))
		if b.expected != nil {
			line += fmt.Sprintf("  theory %5.1f%%", 100**b.expected/float64(total))
		}
		line += "  " + strings.Repeat("#", int(math.Round(barWidth*ratio(b.count, most))))
		fmt.Fprintln(w, strings.TrimRight(line, " "))
	}
}
