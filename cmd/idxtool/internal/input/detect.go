package input

import (
	"bytes"
	"encoding/json"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var extensions = map[string]Format{
	".tsv": TSV, ".tab": TSV, ".csv": CSV, ".jsonl": JSONL, ".ndjson": JSONL, ".json": JSON, ".cdb": CDB,
}

var (
	cdbStart  = regexp.MustCompile(`^\+\d+,\d+:`)
	jsonStart = regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*([{\]]|["\[].*[,\]]\s*$|$))`)
	dumpStart = regexp.MustCompile(`^\s*\{\s*"(key|value)(_base64)?"\s*:`)
	dumpLine  = regexp.MustCompile(`^\s*\{\s*"key(_base64)?"\s*:\s*"([^"\\]|\\.)*"\s*,\s*"value(_base64)?"\s*:`)
)

var delimiters = []string{",", ";", "\t", "|"}

const sampleRows = 100

// namedFormat returns the format that the flag or the extension gives, if any.
func (p *parser) namedFormat() Format {
	if p.Format != "" {
		return p.Format
	}
	name := strings.ToLower(p.summary.Name)
	return extensions[filepath.Ext(strings.TrimSuffix(strings.TrimSuffix(name, ".gz"), ".bz2"))]
}

// detect settles the format and the delimiter of the text that starts with head.
func (p *parser) detect(named Format, head []byte) (err error) {
	s := &p.summary
	s.Format = named
	lines := p.sampleLines(head)
	if named == "" && p.Delimiter == "" && jsonStart.Match(bytes.Join(lines, nil)) || named == JSON && p.Format == "" {
		s.Format = p.detectJSON(named, lines)
	}
	if s.Format == JSON || s.Format == JSONL || s.Format == Lines {
		return nil
	}

	if len(lines) > 0 {
		if d := output.SepLine(lines[0]); d != "" && p.Delimiter != "=" {
			s.Delimiter = d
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
		if s.Delimiter, err = p.detectDelimiter(head); err != nil {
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

// detectJSON tells JSON Lines from JSON. One line with one object could be
// either: it is a record if it looks like a line of a dump, or if columns
// were chosen.
func (p *parser) detectJSON(named Format, lines [][]byte) Format {
	if len(lines) == 0 || !bytes.HasPrefix(bytes.TrimSpace(lines[0]), []byte("{")) {
		return JSON
	}
	switch {
	case len(lines) > 1 && json.Valid(lines[0]):
		return JSONL
	case len(lines) == 1 && (dumpLine.Match(lines[0]) || named == "" && dumpStart.Match(lines[0]) || len(p.Keys)+len(p.Values) > 0):
		return JSONL
	}
	return JSON
}

// detectDelimiter returns the delimiter that splits the most rows alike. It
// returns "" only if the format is open and the text has no columns.
func (p *parser) detectDelimiter(head []byte) (string, error) {
	format := p.summary.Format
	if p.Format == TSV {
		return "\t", nil
	}
	// The lines inside a quoted cell may hold any delimiter, and outnumber the rows.
	candidates := slices.DeleteFunc(slices.Clone(delimiters), func(d string) bool {
		return format == TSV || !p.quotesLines(head, d)
	})
	if len(candidates) == 0 {
		if format != CSV && p.fit(head, TSV, "\t") > 0 {
			return "\t", nil
		}
		candidates = delimiters
	}
	var best []string
	bestFit := 1
	for _, d := range candidates {
		if fit := p.fit(head, CSV, d); fit > bestFit {
			best, bestFit = []string{d}, fit
		} else if fit == bestFit {
			best = append(best, d)
		}
	}
	switch {
	case format == TSV && len(best) > 0:
		return "", p.errorf(1, "the rows are split by %q, not by tabs; pass --delimiter '%s', "+
			"or --format lines if each line is one key", best[0], best[0])
	case len(best) > 1:
		return "", p.errorf(1, "the delimiter could be %q or %q; choose with --delimiter", best[0], best[1])
	case len(best) == 1:
		return best[0], nil
	case format == "" && slices.ContainsFunc(p.sampleLines(head), hasInnerTab):
		return "\t", nil // likelier a table with a flaw than keys with tabs
	}
	return defaultDelimiter(format), nil
}

// quotesLines reports whether head is CSV with that delimiter, and has a cell of
// several lines.
func (p *parser) quotesLines(head []byte, delimiter string) bool {
	rows, _ := newRowReader(p.sampler(head), CSV, delimiter).ahead(sampleRows) // as in fit
	return p.fit(head, CSV, delimiter) > 1 && slices.ContainsFunc(rows, func(r row) bool {
		return slices.ContainsFunc(r.cells, func(cell []byte) bool { return bytes.ContainsAny(cell, "\r\n") })
	})
}

func hasInnerTab(line []byte) bool { return bytes.ContainsRune(bytes.TrimSpace(line), '\t') }

// fit returns how many of the first rows have the same number of cells, two or
// more. It returns 0 unless that is most of those below the title.
func (p *parser) fit(head []byte, format Format, delimiter string) int {
	t := newRowReader(p.sampler(head), format, delimiter)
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

// sampler returns a parser of head with the options of p.
// It neither warns nor checks the encoding.
func (p *parser) sampler(head []byte) *parser {
	if end := bytes.LastIndexAny(head, "\r\n"); end > 0 && len(head) == headSize {
		head = head[:end] // the last line is cut short
	}
	s := &parser{Options: p.Options, charset: binaryCharset, warned: ^warning(0)}
	s.lines = lineReader{r: bytes.NewReader(head), limit: headSize, buf: make([]byte, 0, len(head)+1)}
	return s
}

func (p *parser) sampleLines(head []byte) (lines [][]byte) {
	for s := p.sampler(head); len(lines) < sampleRows; {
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
