package report

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// The layout of the chart, in pixels.
const (
	chartWidth = 860
	plotLeft   = 310
	plotRight  = 800
	plotTop    = 84
	barHeight  = 13
	groupGap   = 14
)

// Colours for the workloads, which stay distinct to the colour-blind.
var colours = []string{"#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#999999", "#F0E442"}

// Chart draws the headline comparisons as SVG: bars from 1 on a
// logarithmic axis, so that a loss points left. It returns "" if there are none.
func (r *Report) Chart() string {
	groups := r.rows(func(c Comparison) bool { return c.Headline && c.Peers != nil })
	if groups == nil {
		return ""
	}
	low, high := 0.5, 2.0
	for _, c := range slices.Concat(groups...) {
		low, high = min(low, c.ratio().Low/1.1), max(high, c.ratio().High, c.Target)
	}
	x := func(ratio float64) float64 {
		return plotLeft + (plotRight-plotLeft)*math.Log(ratio/low)/math.Log(high/low)
	}
	groupHeight := float64(len(r.Workloads)*barHeight + groupGap)
	bottom := plotTop + float64(len(groups))*groupHeight

	var s svg
	fmt.Fprintf(&s.Builder, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%g" viewBox="0 0 %[1]d %[2]g" font-family="sans-serif" font-size="12">`+"\n",
		chartWidth, bottom+34)
	s.rect(0, 0, chartWidth, bottom+34, "#fff")
	s.text(16, 26, `font-size="16" font-weight="bold"`, "How many times faster than each peer")
	s.text(16, 46, `fill="#555"`, "The peer's time ÷ ours, with default options. Bar: the median. Thin line: the range of the rounds.")
	r.drawLegend(&s)
	for decade := 0.001; decade <= high; decade *= 10 {
		for _, tick := range []float64{decade, 2 * decade, 5 * decade} {
			if low <= tick && tick <= high {
				s.line(x(tick), plotTop, x(tick), bottom, "#e2e2e2", 1)
				s.text(x(tick), bottom+18, `text-anchor="middle" fill="#555"`, fmt.Sprintf("%.4g×", tick))
			}
		}
	}
	for i, group := range groups {
		r.drawGroup(&s, group, x, plotTop+float64(i)*groupHeight+groupGap/2)
	}
	s.line(x(1), plotTop, x(1), bottom, "#333", 1)
	return s.String() + "</svg>\n"
}

const targetColour = "#C1121F"

func (r *Report) drawLegend(s *svg) {
	left := 16.0
	for i, w := range r.Workloads {
		s.rect(left, 61, 12, 12, colours[i])
		s.text(left+17, 71, "", w.Name)
		left += 80
	}
	s.line(left+6, 60, left+6, 74, targetColour, 2)
	s.text(left+17, 71, "", "least target")
}

func (r *Report) drawGroup(s *svg, group []Comparison, x func(float64) float64, top float64) {
	middle := top + float64(len(r.Workloads)*barHeight)/2
	against := group[0].against()
	if len(group[0].Peers) > 1 {
		against = "the faster of " + against
	}
	s.text(plotLeft-16, middle-2, `text-anchor="end" font-weight="bold"`, group[0].Operation)
	s.text(plotLeft-16, middle+11, `text-anchor="end" fill="#555"`, "against "+against)
	for _, c := range group {
		i, ratio := r.column(c.Workload), c.ratio()
		y := top + float64(i*barHeight)
		s.rect(x(min(ratio.Median, 1)), y+1, math.Abs(x(ratio.Median)-x(1)), barHeight-2, colours[i])
		s.line(x(ratio.Low), y+barHeight/2.0, x(ratio.High), y+barHeight/2.0, "#222", 1)
		if c.Target != 0 {
			s.line(x(c.Target), y, x(c.Target), y+barHeight, targetColour, 2)
		}
		s.text(x(max(ratio.High, c.Target, 1))+6, y+barHeight-3, `font-size="11"`, number(ratio.Median))
	}
}

type svg struct{ strings.Builder }

func (s *svg) rect(x, y, width, height float64, fill string) {
	fmt.Fprintf(&s.Builder, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, width, height, fill)
}

func (s *svg) line(x1, y1, x2, y2 float64, stroke string, width int) {
	fmt.Fprintf(&s.Builder, `<line x1="%.1f" y1="%.1f" x2="%.1f" y2="%.1f" stroke="%s" stroke-width="%d"/>`+"\n", x1, y1, x2, y2, stroke, width)
}

func (s *svg) text(x, y float64, attributes, markdown string) {
	fmt.Fprintf(&s.Builder, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, html.EscapeString(strings.ReplaceAll(markdown, "`", "")))
}
