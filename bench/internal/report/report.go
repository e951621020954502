// Package report turns the times of the benchmark into ratios, Markdown tables
// and a chart. Times are in nanoseconds, one for each round.
package report

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
)

// Report is the outcome of a run.
type Report struct {
	Machine     string
	Rounds      int
	Workloads   []Workload
	Comparisons []Comparison
	Figures     []Figure
}

// Workload names a set of keys.
type Workload struct {
	Name string
	Keys int
}

// Comparison sets one of our operations against the fastest of some peers.
type Comparison struct {
	Workload, Operation string
	Target              float64   // the least ratio, or zero for none
	MeanTarget          float64   // the same, for the geometric mean of the workloads that have it
	Headline            bool      // it is in the chart
	Ours, Unchecked     []float64 // with default options, and with SkipChecksums if that ran
	Peers               []Peer
}

// Peer is the other side of a comparison.
type Peer struct {
	Name  string
	Times []float64
}

// Figure is a result that is not a ratio to a peer.
type Figure struct {
	Workload, Name, Target string
	Value                  Value
}

// Value is what a figure came to.
type Value struct {
	Text    string
	Verdict Verdict
}

func (v Value) String() string {
	if v.Verdict == NoTarget {
		return v.Text
	}
	return fmt.Sprintf("%s: %s", v.Verdict, v.Text)
}

// Verdict says whether a target holds.
type Verdict string

// The verdicts, in Markdown.
const (
	NoTarget Verdict = ""
	Met      Verdict = "met"
	Missed   Verdict = "**missed**"
)

// Judge returns the verdict on a result that has a target.
func Judge(met bool) Verdict {
	if met {
		return Met
	}
	return Missed
}

// Spread sums up the ratios of the rounds.
type Spread struct{ Median, Low, High float64 }

// Ratio divides a by b round by round, so that drift in the machine cancels.
// If a ran only once, that time stands for every round.
func Ratio(a, b []float64) Spread {
	ratios := make([]float64, len(b))
	for i := range b {
		ratios[i] = a[min(i, len(a)-1)] / b[i]
	}
	return Spread{Median(ratios), slices.Min(ratios), slices.Max(ratios)}
}

func (s Spread) String() string { return fmt.Sprintf("%s (%s)", number(s.Median), s.bounds()) }
func (s Spread) bounds() string { return number(s.Low) + "–" + number(s.High) }

// Median returns the middle value, or the mean of the middle two.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (c Comparison) fastest() Peer {
	return slices.MinFunc(c.Peers, func(a, b Peer) int { return cmp.Compare(Median(a.Times), Median(b.Times)) })
}

func (c Comparison) ratio() Spread { return Ratio(c.fastest().Times, c.Ours) }

func (c Comparison) verdict() Verdict {
	if c.Target == 0 {
		return NoTarget
	}
	return Judge(c.ratio().Median >= c.Target)
}

// sameRow reports whether d is c on some workload.
func (c Comparison) sameRow(d Comparison) bool {
	return c.Operation == d.Operation && c.against() == d.against()
}

// rows gathers the comparisons that keep accepts, each with the same on other workloads.
func (r *Report) rows(keep func(Comparison) bool) (rows [][]Comparison) {
	for _, c := range r.Comparisons {
		if !keep(c) {
			continue
		}
		i := slices.IndexFunc(rows, func(row []Comparison) bool { return c.sameRow(row[0]) })
		if i < 0 {
			i, rows = len(rows), append(rows, nil)
		}
		rows[i] = append(rows[i], c)
	}
	return rows
}

func geometricMean(row []Comparison) float64 {
	var logs float64
	for _, c := range row {
		logs += math.Log(c.ratio().Median)
	}
	return math.Exp(logs / float64(len(row)))
}

func (c Comparison) against() string {
	var names []string
	for _, p := range c.Peers {
		names = append(names, p.Name)
	}
	return strings.Join(names, ", ")
}

func (c Comparison) peerTimes() string {
	var times []string
	for _, p := range c.Peers {
		times = append(times, c.time(p.Times))
	}
	return strings.Join(times, " / ")
}

// Summary is one line, to follow a run by.
func (c Comparison) Summary() string {
	text := "ours " + c.time(c.Ours)
	if c.Unchecked != nil {
		text += ", unchecked " + c.time(c.Unchecked)
	}
	if c.Peers != nil {
		text += fmt.Sprintf(", peer %s, ratio %s %s", c.peerTimes(), c.ratio(), c.verdict())
	}
	return strings.TrimSpace(text)
}

// Time formats nanoseconds in a unit that suits them.
func Time[T float64 | time.Duration](t T) string {
	ns := float64(t)
	for _, unit := range []string{"ns", "µs", "ms"} {
		if ns < 1000 {
			return number(ns) + " " + unit
		}
		ns /= 1000
	}
	return number(ns) + " s"
}

// time formats a median. Only a slow operation gets a unit; the rest are in ns.
func (c Comparison) time(times []float64) string {
	if Median(c.Ours) >= 1e4 {
		return Time(Median(times))
	}
	return number(Median(times))
}

// number gives about three digits.
func number(x float64) string {
	switch {
	case x < 0.1:
		return fmt.Sprintf("%.2g", x)
	case x < 10:
		return fmt.Sprintf("%.2f", x)
	case x < 100:
		return fmt.Sprintf("%.1f", x)
	}
	return grouped(int(math.Round(x)))
}

func grouped(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}
