package analyze

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	proseWidth = 79
	maxBar     = 14
)

// WriteText writes the report as tables for a terminal.
func (r *Report) WriteText(w io.Writer) error {
	var p page
	if r.Keys > 0 {
		p.keys(r)
		p.functions(r)
		p.beforeChurn(r)
		p.afterChurn(r)
		p.perfect(r)
	}
	p.advice(r)
	_, err := io.WriteString(w, strings.TrimPrefix(p.String(), "\n"))
	return err
}

type page struct{ strings.Builder }

func (p *page) keys(r *Report) {
	if sample := int64(r.Sample); r.Keys > sample {
		p.prose("%s, about %s. Measured on a sample of %s.",
			output.Count(r.Rows, "row"), output.Count(r.Keys, "distinct key"), output.Number(sample))
	} else {
		p.prose("%s, %s, all measured.", output.Count(r.Rows, "row"), output.Count(r.Keys, "distinct key"))
	}
	if r.Sample < fewKeys {
		p.prose("Theory is for large tables: with so few keys, expect chance to show.")
	}
	p.prose("Each step of a bar is a doubling.")
}

func (p *page) functions(r *Report) {
	first := r.Functions[0]
	p.heading("HASH FUNCTIONS")
	p.prose("Pairs of keys that share one of %s slots, where chance gives %s, and the mean probes of linear probing there.",
		output.Number(int64(first.Slots)), formatExpected(first.Expected))
	const row = "  %-18s %13s %9s  %s %s"
	p.line("\n"+row, "", "collisions", "÷ chance", bar(0), fmt.Sprintf("%7s %7s", "hit", "miss"))
	var last Function
	for _, f := range r.Functions {
		if f.Hash != last {
			p.line("%s: %s with the same code", f.Hash, output.Count(f.EqualCodes, "pair"))
			last = f.Hash
		}
		ratio, ratioText := 0.0, "-"
		if f.Expected > 0 {
			ratio = float64(f.Collisions) / f.Expected
			ratioText = fmt.Sprintf("%.2f", ratio)
		}
		probes := fmt.Sprintf("%15s", "cut off")
		if f.Linear != nil {
			probes = fmt.Sprintf("%7.2f %7.2f", f.Linear.Hit.Mean, f.Linear.Miss.Mean)
		}
		p.line(row, f.Reduction, output.Number(f.Collisions), ratioText, bar(ratio), probes)
	}
	for _, f := range r.Functions {
		if f.CutOff != "" {
			p.line("\nCut off: insertions or lookups took over %d probes a key.", functionBudget)
			break
		}
	}
}

func (p *page) beforeChurn(r *Report) {
	p.heading("SCHEMES")
	p.prose("Probes with %s and %s. The bar is for a miss.", r.Hash, r.Reduction)
	p.line("\n%-22s %s %s %6s", "", "──────── hit ───────", "─────── miss ───────", "bytes")
	p.line("%-17s %4s %7s %6[4]s %5s %7[3]s %6s %5s %6s", "", "load", "mean", "theory", "worst", "a key")
	for _, s := range r.Schemes {
		switch l := s.Before; {
		case s.Skipped != "":
			p.line("%s    %s", r.label(s), s.Skipped)
		case l == nil:
			p.line("%s    cut off: %s", r.label(s), s.CutOff)
		default:
			p.line("%s %7.2f %6.2f %5d %7.2f %6.2f %5d %6.1f %s", r.label(s),
				l.Hit.Mean, s.Theory.Hit, l.Hit.Worst, l.Miss.Mean, s.Theory.Miss, l.Miss.Worst, s.BytesPerKey, bar(l.Miss.Mean))
		}
	}
}

func (p *page) afterChurn(r *Report) {
	p.heading("AFTER CHURN")
	p.prose("The same tables, after deleting one key in %d and inserting as many new ones.", churnShare)
	p.line("\n%-22s %s %s", "", "──── hit ────", "──── miss ───")
	p.line("%-17s %4s %7s %5s %7[3]s %5s", "", "load", "mean", "worst")
	for _, s := range r.Schemes {
		if l := s.After; l != nil {
			p.line("%s %7.2f %5d %7.2f %5d %s", r.label(s), l.Hit.Mean, l.Hit.Worst, l.Miss.Mean, l.Miss.Worst, bar(l.Miss.Mean))
		} else if s.CutOff != "" {
			p.line("%s    cut off: %s", r.label(s), s.CutOff)
		}
	}
}

func (p *page) perfect(r *Report) {
	p.heading("PERFECT HASHING")
	p.prose("Static indexes of the same keys. For fks, theory gives 2 slots a key and at most 2 draws a bucket.")
	p.line("\n%-8s %-10s %7s %7s %9s %10s %7s", "", "", "probes", "slots", "draws", "hash bits", "bytes")
	p.line("%-8s %-10s %7s %7s %9s %10[4]s %7[4]s", "", "hash", "at most", "a key", "a bucket")
	for _, s := range r.Perfect {
		p.line("%-8s %-10s %7d %7.2f %9.2f %10.2f %7.1f", s.Scheme, s.Hash,
			s.MaxProbes, float64(s.Slots)/float64(r.Sample), s.MeanDraws, s.BitsPerKey, s.BytesPerKey)
	}
}

func (p *page) advice(r *Report) {
	p.heading("ADVICE")
	for i, a := range r.Advice {
		if i > 0 {
			p.line("")
		}
		p.prose("%s", a.Text)
		if len(a.Flags) > 0 {
			p.line("    idxtool build FILE INPUT %s", strings.Join(a.Flags, " "))
		}
	}
}

func (p *page) heading(title string) { p.line("\n%s", title) }

func (p *page) line(format string, args ...any) {
	p.WriteString(strings.TrimRight(fmt.Sprintf(format, args...), " ") + "\n")
}

// prose writes a paragraph, wrapped.
func (p *page) prose(format string, args ...any) {
	line := ""
	for word := range strings.FieldsSeq(fmt.Sprintf(format, args...)) {
		if len(line)+len(word) > proseWidth {
			p.line("%s", line)
			line = ""
		}
		line += word + " "
	}
	p.line("%s", line)
}

func (r *Report) label(s SchemeResult) string {
	if s.Load == 0 {
		return fmt.Sprintf("%-17s %4s", s.Scheme, "-")
	}
	return fmt.Sprintf("%-17s %4.2f", s.Scheme, r.trueLoad(s))
}

// bar draws 1 as one cell, and adds a cell for each doubling. It is padded to
// maxBar cells.
func bar(x float64) string {
	eighths := int(math.Round(8 * min(max(1+math.Log2(x), 0), maxBar)))
	cells := strings.Repeat("█", eighths/8) + string([]rune(" ▏▎▍▌▋▊▉")[eighths%8])
	return fmt.Sprintf("%-*.*s", maxBar, maxBar, cells)
}

func formatLoad(load float64) string { return strconv.FormatFloat(load, 'g', -1, 64) }

func formatExpected(pairs float64) string {
	if pairs < 100 {
		return fmt.Sprintf("%.1f", pairs)
	}
	return output.Number(int64(math.Round(pairs)))
}
