package input

import (
	"bytes"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var delimiters = []string{",", ";", "\t", "|"}

const sampleRows = 100

// detect settles the format and the delimiter.
func (p *parser) detect(named Format) (err error) {
	s := &p.summary
	s.Format = named
	if named == "" {
		s.Format = findSyntax(func(s syntax) bool { return s.claims != nil && s.claims(p) }).name
	} else if named == JSON && p.Format == "" && p.claimsJSONLines() {
		s.Format = JSONL
	}
	if s.Format != "" && s.Format.syntax().delimiter == "" {
		return nil
	}

	lines := p.sampleLines(1)
	if len(lines) > 0 {
		if d := output.SepLine(lines[0]); d != "" && p.Delimiter != "=" {
			s.Delimiter, p.sepLine = d, lines[0]
			if _, err := p.nextLine(); err != nil {
				return err
			}
			s.Skipped++
		}
	}
	if p.Delimiter != "" {
		s.Delimiter = p.Delimiter
	}
	if s.Delimiter == "" {
		if s.Delimiter, err = p.detectDelimiter(); err != nil {
			return err
		}
	}
	if s.Format == "" {
		switch {
		case s.Delimiter == "\t":
			s.Format = TSV
		case s.Delimiter != "":
			s.Format = CSV
		default:
			s.Format = Lines
		}
	}
	return nil
}

// detectDelimiter returns the delimiter that splits the most rows alike. It
// returns "" only if the format is open and the text has no columns.
func (p *parser) detectDelimiter() (string, error) {
	format := p.summary.Format
	if p.Format == TSV {
		return "\t", nil
	}
	// The lines inside a quoted cell may hold any delimiter, and outnumber the rows.
	candidates := slices.DeleteFunc(slices.Clone(delimiters), func(d string) bool {
		return format == TSV || !p.quotesLines(d)
	})
	if len(candidates) == 0 {
		if format != CSV && p.fit(TSV, "\t") > 0 {
			return "\t", nil
		}
		candidates = delimiters
	}
	var best []string
	bestFit := 1
	for _, d := range candidates {
		if fit := p.fit(CSV, d); fit > bestFit {
			best, bestFit = []string{d}, fit
		} else if fit == bestFit {
			best = append(best, d)
		}
	}
	switch {
	case format == TSV && len(best) > 0:
		return "", p.refuse(badSplit, 1, "the rows are split by %q, not by tabs", best[0])
	case len(best) > 1:
		return "", p.refuse(badRow, 1, "the delimiter could be %q or %q; choose with --delimiter", best[0], best[1]).try(oneOf("delimiter", best...)...)
	case len(best) == 1:
		return best[0], nil
	case format == "" && slices.ContainsFunc(p.sampleLines(sampleRows), hasInnerTab):
		return "\t", nil // likelier a table with a flaw than keys with tabs
	}
	return format.syntax().delimiter, nil
}

// quotesLines reports whether the head is CSV with that delimiter, and has a cell of
// several lines.
func (p *parser) quotesLines(delimiter string) bool {
	rows, _ := newRowReader(p.sampler(), CSV, delimiter).ahead(sampleRows) // as in fit
	return p.fit(CSV, delimiter) > 1 && slices.ContainsFunc(rows, func(r row) bool {
		return slices.ContainsFunc(r.cells, func(cell []byte) bool { return bytes.ContainsAny(cell, "\r\n") })
	})
}

func hasInnerTab(line []byte) bool { return bytes.ContainsRune(bytes.TrimSpace(line), '\t') }

// fit returns how many of the first rows have the same number of cells, two or
// more. It returns 0 unless that is most of those below the title.
func (p *parser) fit(format Format, delimiter string) int {
	t := newRowReader(p.sampler(), format, delimiter)
	rows, _ := t.ahead(sampleRows) // a wrong delimiter may well end in an error
	title := slices.IndexFunc(rows, func(r row) bool { return len(r.cells) > 1 })
	if title < 0 || title > maxTitleRows {
		return 0
	}
	width, count := commonWidth(rows[title:])
	if width == 1 || 2*count <= len(rows)-title || title > 0 && count == 1 {
		return 0
	}
	return count
}

// sampler returns a parser of the head with the options of p.
// It neither warns nor checks the encoding.
func (p *parser) sampler() *parser {
	head := p.head
	if end := bytes.LastIndexAny(head, "\r\n"); end > 0 && len(head) == headSize {
		head = head[:end] // the last line is cut short
	}
	s := &parser{Options: p.Options, charset: binaryCharset, keepMarks: p.keepMarks, causes: ^cause(0)}
	s.lines = lineReader{r: bytes.NewReader(head), limit: headSize, buf: make([]byte, 0, len(head)+1)}
	return s
}

func (p *parser) sampleLines(n int) (lines [][]byte) {
	for s := p.sampler(); len(lines) < n; {
		line, err := s.nextLine()
		if err != nil {
			break
		}
		if len(bytes.TrimSpace(line)) > 0 {
			lines = append(lines, bytes.Clone(line))
		}
	}
	return lines
}
