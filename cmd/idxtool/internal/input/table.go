package input

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	maxTitleRows = 10
	layoutRows   = 32 // how many rows the header and the width are judged by
)

// A table turns the rows of TSV, CSV or lines into entries.
type table struct {
	*rowReader
	columns *columns
	header  *row  // nil for none
	first   int64 // the line of the header, or else of the first row
	// A row has at least least cells, and none with text past the first most.
	least, most int
	common      int // the cells that most of the first rows have
	// mayBePairs is set if --ragged might be cutting values short at a delimiter.
	mayBePairs bool
}

func (p *parser) parseTable() error {
	t := &table{rowReader: newRowReader(p, p.summary.Format, p.summary.Delimiter)}
	rows, err := t.ahead(layoutRows)
	if err != nil || len(rows) == 0 {
		return err
	}
	if rows, err = t.layOut(rows); err != nil {
		return err
	}
	for i := range rows {
		if err := t.add(&rows[i]); err != nil {
			return err
		}
	}
	for {
		r, err := t.next()
		if err == nil {
			err = t.add(r)
		}
		if err != nil {
			return ignoreEOF(err)
		}
	}
}

// layOut finds the title, the header and the columns from the first rows, and
// returns those that hold data.
func (t *table) layOut(rows []row) (data []row, err error) {
	asked := t.Header || len(t.names()) > 0
	hasHeader := asked || t.summary.Format == CSV && !t.NoHeader
	switch title := t.titleRows(rows); {
	case title > 0 && hasHeader:
		t.warnf(warnTitle, rows[0].line, "skipped %s as a title above the header on line %d; --skip N overrides that",
			output.Quote(rows[0].cells[0]), rows[title].line)
		t.summary.Skipped += int64(title)
		rows = rows[title:]
	case title > 0 && rows[title].afterGap && len(rows[0].cells) > 1:
		t.warnf(warnTitle, rows[0].line, "%s looks like a title but is read as data; --skip %d drops it",
			output.Quote(rows[0].cells[0]), rows[title].line-1)
	}

	t.first = rows[0].line
	t.measure(rows, hasHeader)
	names := make([]string, t.most)
	copy(names, cellNames(rows[0].cells))
	if !asked && !t.NoHeader {
		t.doubtHeader(rows, hasHeader)
	}
	if t.columns, err = t.chooseColumns(t.first, names, hasHeader); errors.Is(err, errNoColumn) {
		return nil, withAdvice(err, t.findNames())
	} else if err != nil {
		return nil, withAdvice(err, t.otherFormat())
	}
	for _, name := range t.Values {
		t.sought.found(name)
	}
	t.mayBePairs = t.Ragged && slices.Equal(t.columns.values, []int{1}) &&
		(t.namedFormat() == "" || !slices.Contains(delimiters, t.summary.Delimiter)) &&
		slices.ContainsFunc(rows, func(r row) bool { return len(r.cells) != len(rows[0].cells) || len(r.cells) == 2 })
	if hasHeader {
		t.summary.HeaderLine, t.header, rows = t.first, &rows[0], rows[1:]
	}
	if advice := t.otherFormat(); advice != "" && t.summary.Format == Lines {
		t.warnf(warnPairs, t.first, "each whole line is taken as a key, which --format lines confirms%s", advice)
	}
	if len(rows) > 0 && t.summary.Format == CSV && isPadded(rows[0]) {
		t.warnf(warnPadded, rows[0].line, "the space after each delimiter is kept as part of the next cell")
	}
	if t.summary.Format == Lines && !hasHeader {
		t.summary.Keys = nil // there was nothing to choose
	}
	return rows, nil
}

// titleRows counts the rows above the table proper. They are narrower than it
// is, and have one cell each or are set off from it by a gap.
func (t *table) titleRows(rows []row) int {
	if t.Skip != nil {
		return 0
	}
	common, _ := commonWidth(rows)
	widest := slices.MaxFunc(rows, func(a, b row) int { return a.width() - b.width() })
	width := min(common, widest.width())

	title := 0
	for i, r := range rows[:min(max(len(rows)-2, 0), maxTitleRows)] {
		if r.width() >= width {
			break
		}
		if r.width() == 1 && title == i || rows[i+1].afterGap && len(r.cells[0]) > 0 {
			title = i + 1
		}
	}
	if names := t.names(); len(names) > 0 {
		for i, r := range rows[:min(len(rows), maxTitleRows+1)] {
			if (i <= title || r.afterGap) && hasNames(r, names) {
				return i
			}
		}
	}
	return title
}

// measure sets the number of cells that a row must have. A delimiter at the
// end of each line does not make a column.
func (t *table) measure(rows []row, hasHeader bool) {
	t.common, _ = commonWidth(rows)
	t.least, t.most = 1, len(rows[0].cells)
	if !hasHeader {
		t.least = 2 // a key with an empty value
	}
	for _, r := range rows {
		t.least = max(t.least, r.width())
		if t.Ragged && !hasHeader {
			t.most = max(t.most, len(r.cells))
		}
	}
	t.least = min(t.least, t.most)
	if t.impliesValue() {
		t.most = t.least // a column that turns up later would be lost unasked
	}
}

func (t *table) add(r *row) error {
	if len(r.cells) != t.most {
		if len(r.cells) == 1 && len(bytes.TrimSpace(r.cells[0])) == 0 {
			t.summary.Skipped++
			return nil
		}
		if !t.Ragged && (len(r.cells) < t.least || r.width() > t.most) {
			return t.misfit(r)
		}
		for len(r.cells) < t.most {
			r.cells = append(r.cells, nil)
		}
	}
	if t.header != nil && t.isLaterHeader(r) {
		t.summary.Skipped++
		return nil
	}
	t.doubtCells(r)
	return t.emitColumns(r.line, t.columns, r.cells, nil, r.written)
}

// doubtCells warns if the row may have been split wrongly.
func (t *table) doubtCells(r *row) {
	if t.summary.Format == TSV && t.warned&warnQuoted == 0 {
		for _, cell := range r.cells {
			if looksQuoted(cell) {
				t.warnf(warnQuoted, r.line, "%s looks quoted by a spreadsheet, but TSV keeps quotes as data; "+
					"--format csv %s%s removes them", output.Quote(cell), delimiterFlag(t.summary.Delimiter), t.keepHeader(CSV))
			}
		}
	}
	if r.last > r.line && t.warned&warnStrayQuote == 0 && t.swallowsRows(r) {
		t.warnf(warnStrayQuote, r.line, "a quoted cell runs to line %d, over lines that look like rows; %s", r.last, t.quotesAsData())
	}
	if t.mayBePairs && t.warned&warnPairs == 0 && r.width() > 2 {
		t.warnf(warnPairs, r.line, "--ragged drops %s; %s", output.Quote(bytes.Join(r.cells[2:], t.delimiter)), t.restAsValue())
	}
}

// keepHeader returns the flag, if one is needed, that treats the first row in
// another format as it is treated now.
func (t *table) keepHeader(format Format) string {
	switch {
	case t.header == nil && format == CSV:
		return " --no-header"
	case t.header != nil && format != CSV && t.namedFormat() == CSV && slices.Contains(delimiters, t.summary.Delimiter):
		return " --header" // under any other name, the header is only a guess
	}
	return ""
}

func (t *table) restAsValue() string {
	return "if the value is the rest of the line, pass --format pairs " + delimiterFlag(t.summary.Delimiter) + t.keepHeader(Pairs)
}

func (t *table) misfit(r *row) error {
	advice := "check --delimiter, skip comments with --comment, or accept such rows with --ragged"
	if t.most < len(r.cells) && len(r.cells) == t.common && t.summary.Rows < maxTitleRows && t.Skip == nil {
		advice = fmt.Sprintf("if the lines above are a title, pass --skip %d; otherwise %s", r.line-1, advice)
	}
	if t.most == 1 {
		advice += "; if each line is one key, pass --format lines"
	}
	if other := t.otherFormat(); other != "" && t.Delimiter == "" {
		advice += other
	} else if t.most == 2 && len(r.cells) > 2 {
		advice += "; " + t.restAsValue()
	}
	return t.errorf(r.line, "the row has %s but line %d has %d; %s",
		output.Count(int64(len(r.cells)), "column"), t.first, t.most, advice)
}

func cellNames(cells [][]byte) []string {
	names := make([]string, len(cells))
	for i, cell := range cells {
		names[i] = string(cell)
	}
	return names
}

func looksQuoted(cell []byte) bool {
	return len(cell) > 1 && cell[0] == '"' && cell[len(cell)-1] == '"'
}

func isPadded(r row) bool {
	isBare := func(cell []byte) bool { return !bytes.HasPrefix(cell, []byte(" ")) }
	return len(r.cells) > 1 && !slices.ContainsFunc(r.cells[1:], isBare)
}

func hasNames(r row, wanted []string) bool {
	names := cellNames(r.cells)
	return !slices.ContainsFunc(wanted, func(name string) bool { return len(matches(names, name)) == 0 })
}
