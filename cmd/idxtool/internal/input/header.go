package input

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// Nothing in a file says whether its first row is a header. The code here never
// decides that, but warns where the default looks wrong.

var (
	numberCell = lazy.Regexp(`^\s*[-+$€£]?\d*[.,]?\d[\d.,]*([eE][-+]?\d+)?%?\s*$`)
	// A name is rarely a number, a date, a code or an address.
	dataCell  = lazy.Regexp(`\d|\w@\w|://`)
	wordRuns  = lazy.Regexp(`[\pL\d]+`)
	digitRuns = lazy.Regexp(`\d+`)
)

// sameShape reports whether two cells look like values of one column.
func sameShape(a, b []byte) bool {
	if numberCell().Match(a) || numberCell().Match(b) {
		return numberCell().Match(a) && numberCell().Match(b)
	}
	alike := func(runs *regexp.Regexp) bool {
		return bytes.Equal(runs.ReplaceAll(a, []byte("0")), runs.ReplaceAll(b, []byte("0")))
	}
	isAddress := func(cell []byte) bool {
		return bytes.Contains(cell, []byte("@")) || bytes.Contains(cell, []byte("://"))
	}
	return dataCell().Match(b) && (alike(digitRuns()) || len(a) == len(b) && alike(wordRuns()) || isAddress(a) && isAddress(b))
}

// compareFirst sets the first row beside the others. It is alike if in some column
// it has the look of the data below, and unlike if in some it cannot be such data.
func compareFirst(rows []row) (alike, unlike bool) {
	for i, top := range rows[0].cells[:min(len(rows[0].cells), listedColumns)] {
		var filled, numbers, same, equal int
		for _, r := range rows[1:] {
			if i >= len(r.cells) || len(r.cells[i]) == 0 || r.repeats(&rows[0]) {
				continue
			}
			filled++
			if numberCell().Match(r.cells[i]) {
				numbers++
			}
			if dataCell().Match(top) && sameShape(top, r.cells[i]) {
				same++
			}
			if bytes.Equal(top, r.cells[i]) {
				equal++
			}
		}
		if filled > 0 && len(top) > 0 {
			alike = alike || 2*same > filled || equal > 0 && len(rows[0].cells) > 1
			unlike = unlike || numbers == filled && !dataCell().Match(top) || numbers == 0 && numberCell().Match(top)
		}
	}
	return alike, unlike
}

// doubtHeader warns if the first row may be other than it is taken for.
func (t *table) doubtHeader(rows []row, hasHeader bool) {
	alike, unlike := compareFirst(rows)
	isDump := t.most == 2 && hasNames(rows[0], []string{"key", "value"})
	switch {
	case hasHeader && alike && !unlike && !isDump:
		t.doubt(dataAsHeader, t.first, "the line is taken as a header, but looks like the rows below it")
	case hasHeader && (t.namedFormat() == "" || t.hinted.has("format")):
		f := t.doubt(assumedHeader, t.first, "this looks like CSV, so the line is taken as a header")
		named := (unlike || isDump) && slices.Contains(delimiters, t.summary.Delimiter) && !dataCell().Match(rows[0].cells[0])
		if named || t.Delimiter == "" && t.Comment == "" && !slices.ContainsFunc(rows[0].cells, dataCell().Match) {
			f.try(change{"header": ""})
		}
		if !named {
			f.try(change{"no-header": ""})
		}
	case !hasHeader && (isDump || t.most > 1 && len(rows) > 3 && unlike && !slices.ContainsFunc(rows[0].cells, dataCell().Match)):
		t.doubt(headerAsData, t.first, "this looks like a header but is read as data")
	}
}

func (r *row) repeats(header *row) bool {
	return r.quoted == header.quoted && slices.EqualFunc(r.cells, header.cells, bytes.Equal)
}

// isLaterHeader reports whether r is the header of another file, as cat leaves.
// A row that may be data is not, but gets a warning.
func (t *table) isLaterHeader(r *row) bool {
	for _, cell := range r.cells {
		if !slices.ContainsFunc(t.header.cells, func(name []byte) bool { return bytes.Equal(name, cell) }) {
			return false
		}
	}
	if len(r.cells) > 1 && r.repeats(t.header) {
		if !t.doubted(repeatedHeader) {
			t.doubt(repeatedHeader, r.line, "skipped a repeated header, %s", output.Quote(bytes.Join(r.cells, t.delimiter)))
		}
		return true
	}
	isCopy := len(r.cells) > 1 && slices.EqualFunc(r.cells, t.header.cells, bytes.Equal)
	if !t.doubted(repeatedHeader) && (!isCopy || t.header.quoted || !hasNames(*r, []string{"key", "value"})) && hasNames(*r, cellNames(t.header.cells)) {
		t.doubt(repeatedHeader, r.line, "%s looks like a repeated header but is read as data; if files were joined, give each as its own INPUT",
			output.Quote(bytes.Join(r.cells, t.delimiter)))
	}
	return false
}
