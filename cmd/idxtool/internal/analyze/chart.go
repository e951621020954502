package analyze

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	chartWidth, chartHeight = 900, 520
	panelWidth, panelHeight = 370, 320
	panelTop                = 90
	legendTop               = panelTop + panelHeight + 68
)

// colors go with hashedSchemes. They stay apart under the common kinds of color
// blindness.
var colors = []string{"#009E73", "#0072B2", "#D55E00", "#CC79A7", "#E69F00", "#444444"}

// A panel plots one kind of lookup: load across, and probes up on a log scale.
type panel struct {
	title     string
	left      float64
	measured  func(*Lookups) float64
	predicted func(Theory) float64
	doublings float64 // from the foot of the axis, at 1, to its top
}

func (p panel) x(load float64) float64 { return p.left + load*panelWidth }

func (p panel) y(probes float64) float64 {
	const foot = 8 // keeps a mark at 1 clear of the axis
	return panelTop + (panelHeight-foot)*(1-math.Log2(probes)/p.doublings)
}

// SVG draws mean probes against load: measured points on theory's curves.
func (r *Report) SVG() []byte {
	var c canvas
	c.add(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="sans-serif" font-size="13" fill="#222">`, chartWidth, chartHeight)
	c.add(`<title>Mean probes against load</title>`)
	c.add(`<rect width="100%%" height="100%%" fill="#fff"/>`)
	c.add(`<text x="60" y="30" font-size="17" font-weight="bold">Mean probes against load</text>`)
	c.text(60, 50, "start", fmt.Sprintf("%s, hashed with %s and %s", output.Count(int64(r.Sample), "key"), r.Hash, r.Reduction))
	c.panel(r, panel{
		title: "Hit", left: 60,
		measured:  func(l *Lookups) float64 { return l.Hit.Mean },
		predicted: func(t Theory) float64 { return t.Hit },
	})
	c.panel(r, panel{
		title: "Miss", left: 500,
		measured:  func(l *Lookups) float64 { return l.Miss.Mean },
		predicted: func(t Theory) float64 { return t.Miss },
	})
	c.legend(r)
	c.add(`</svg>`)
	return c.Bytes()
}

// A canvas is SVG text. No key reaches it, so nothing needs escaping.
type canvas struct{ bytes.Buffer }

func (c *canvas) add(format string, args ...any) { fmt.Fprintf(&c.Buffer, format+"\n", args...) }

func (c *canvas) text(x, y float64, anchor, s string) {
	c.add(`<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`, x, y, anchor, s)
}

func (c *canvas) line(x1, y1, x2, y2 float64, color string) {
	c.add(`<path d="M%.1f %.1fL%.1f %.1f" stroke="%s"/>`, x1, y1, x2, y2, color)
}

func (c *canvas) dot(x, y float64, color string) {
	c.add(`<circle cx="%.1f" cy="%.1f" r="3.5" fill="%s"/>`, x, y, color)
}

func (c *canvas) ring(x, y float64, color string) {
	c.add(`<circle cx="%.1f" cy="%.1f" r="6" fill="none" stroke="%s" stroke-width="1.5"/>`, x, y, color)
}

func (c *canvas) panel(r *Report, p panel) {
	highest := 4.0
	for _, s := range r.Schemes {
		for _, l := range []*Lookups{s.Before, s.After} {
			if l != nil {
				highest = max(highest, p.measured(l))
			}
		}
	}
	p.doublings = math.Ceil(math.Log2(highest))
	c.axes(p)
	// Backward, so that the scheme of table files covers its twin with tombstones.
	for i, s := range slices.Backward(hashedSchemes) {
		c.curve(p, s, colors[i])
		for _, result := range r.Schemes {
			if result.Scheme != s.name || result.Before == nil {
				continue
			}
			x := p.x(r.trueLoad(result))
			c.dot(x, p.y(p.measured(result.Before)), colors[i])
			if result.After != nil {
				c.ring(x, p.y(p.measured(result.After)), colors[i])
			}
		}
	}
}

func (c *canvas) axes(p panel) {
	const grid, bottom = "#e4e4e4", panelTop + panelHeight
	c.add(`<text x="%.1f" y="%d" font-weight="bold">%s: probes, on a log scale</text>`, p.left, panelTop-12, p.title)
	for probes := 1; probes <= 1<<int(p.doublings); probes *= 2 {
		y := p.y(float64(probes))
		c.line(p.x(0), y, p.x(1), y, grid)
		c.text(p.left-8, y+4, "end", fmt.Sprint(probes))
	}
	for load := 0.0; load <= 1; load += 0.25 {
		c.line(p.x(load), panelTop, p.x(load), bottom, grid)
		c.text(p.x(load), bottom+18, "middle", formatLoad(load))
	}
	c.line(p.x(0), bottom, p.x(1), bottom, "#888")
	c.text(p.x(0.5), bottom+37, "middle", "load: keys ÷ slots")
}

// curve draws a scheme's theory, as far as the panel's top.
func (c *canvas) curve(p panel, s hashedScheme, color string) {
	const steps = 200
	var points []string
	for i := 1; i < steps; i++ {
		load := s.maxLoad * float64(i) / steps
		y := p.y(p.predicted(s.theory(load)))
		if y < panelTop {
			break
		}
		points = append(points, fmt.Sprintf("%.1f,%.1f", p.x(load), y))
	}
	c.add(`<polyline points="%s" fill="none" stroke="%s" stroke-width="1.5"/>`, strings.Join(points, " "), color)
}

func (c *canvas) legend(r *Report) {
	const gray, letterWidth = "#777", 7.5
	x := 60.0
	for i, s := range hashedSchemes {
		c.add(`<rect x="%.1f" y="%d" width="12" height="12" fill="%s"/>`, x, legendTop-10, colors[i])
		c.text(x+18, legendTop, "start", s.name)
		x += 46 + letterWidth*float64(len(s.name))
	}
	const y = legendTop + 24
	c.line(60, y-4, 72, y-4, gray)
	c.text(78, y, "start", "theory")
	c.dot(156, y-4, gray)
	c.text(168, y, "start", "measured")
	c.ring(266, y-4, gray)
	c.text(278, y, "start", "after churn")
	if slices.ContainsFunc(r.Schemes, func(s SchemeResult) bool { return s.CutOff != "" }) {
		c.text(390, y, "start", "Measurements that were cut off have no mark.")
	}
}
