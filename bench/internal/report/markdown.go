package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// Markdown returns a table of ratios for each workload, and one of figures.
func (r *Report) Markdown() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s\n\nRounds: %d.", r.Machine, r.Rounds)
	if r.Comparisons != nil {
		b.WriteString(" A ratio is the peer's time divided by ours, against the fastest where a row\n" +
			"names several; above 1, we are faster. It is the median of the rounds, and the spread is their range.")
	}
	b.WriteString("\n")
	r.writeMeans(&b)
	for _, w := range r.Workloads {
		r.writeRatios(&b, w)
	}
	r.writeFigures(&b)
	return b.String()
}

func (r *Report) writeMeans(b *strings.Builder) {
	for i, row := range r.rows(func(c Comparison) bool { return c.MeanTarget != 0 }) {
		if i == 0 {
			b.WriteString("\n### Geometric means\n\n")
			writeRow(b, "Operation", "Against", "Over", "Ratio", "Target", "Result")
			b.WriteString("|---|---|---|--:|--:|---|\n")
		}
		var over []string
		for _, c := range row {
			over = append(over, c.Workload)
		}
		c, mean := row[0], geometricMean(row)
		writeRow(b, c.Operation, c.against(), strings.Join(over, ", "), number(mean), fmt.Sprint(c.MeanTarget), string(Judge(mean >= c.MeanTarget)))
	}
}

func (r *Report) writeRatios(b *strings.Builder, w Workload) {
	rows := slices.DeleteFunc(slices.Clone(r.Comparisons), func(c Comparison) bool { return c.Workload != w.Name })
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(b, "\n### %s: %s keys\n\n", w.Name, grouped(w.Keys))
	writeRow(b, "Operation", "Against", "Ratio", "Spread", "Target", "Result", "Ours, ns", "Peer, ns", "`SkipChecksums`: ratio, ns")
	b.WriteString("|---|---|--:|--:|--:|---|--:|--:|--:|\n")
	for _, c := range rows {
		var ratio, spread, target, unchecked string
		if c.Unchecked != nil {
			unchecked = c.time(c.Unchecked)
		}
		if c.Peers != nil {
			ratio, spread = number(c.ratio().Median), c.ratio().bounds()
			if len(c.fastest().Times) < len(c.Ours) {
				spread = "peer ran once"
			}
			if c.Unchecked != nil {
				unchecked = Ratio(c.fastest().Times, c.Unchecked).String() + ", " + unchecked
			}
		}
		if c.Target != 0 {
			target = fmt.Sprint(math.Round(c.Target*100) / 100)
		}
		writeRow(b, c.Operation, c.against(), ratio, spread, target, string(c.verdict()),
			c.time(c.Ours), c.peerTimes(), unchecked)
	}
}

func (r *Report) writeFigures(b *strings.Builder) {
	if r.Figures == nil {
		return
	}
	header := []string{"Figure", "Target"}
	for _, w := range r.Workloads {
		header = append(header, fmt.Sprintf("%s (%s)", w.Name, grouped(w.Keys)))
	}
	b.WriteString("\n### Other figures\n\n")
	writeRow(b, header...)
	b.WriteString(strings.Repeat("|---", len(header)) + "|\n")

	var rows [][]string
	for _, f := range r.Figures {
		i := slices.IndexFunc(rows, func(row []string) bool { return row[0] == f.Name })
		if i < 0 {
			i, rows = len(rows), append(rows, make([]string, len(header)))
			rows[i][0], rows[i][1] = f.Name, f.Target
		}
		rows[i][2+r.column(f.Workload)] = f.Value.String()
	}
	for _, row := range rows {
		writeRow(b, row...)
	}
}

func (r *Report) column(workload string) int {
	return slices.IndexFunc(r.Workloads, func(w Workload) bool { return w.Name == workload })
}

func writeRow(b *strings.Builder, cells ...string) {
	fmt.Fprintf(b, "| %s |\n", strings.Join(cells, " | "))
}
