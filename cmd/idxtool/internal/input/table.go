package input

import (
	"bytes"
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
	common      int // the cells that most of the first rows have, if several do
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
		t.rowText = rows[i].written
		if err := t.add(&rows[i]); err != nil {
			return err
		}
	}
	for plain := t.isPlainTSV(); ; {
		if plain {
			if err := t.addPlainRows(); err != nil {
				return err
			}
		}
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
	t.rowText = nil // the first rows are in the sample
	switch n := t.titleRows(rows); {
	case n > 0 && hasHeader:
		t.doubt(title, rows[0].line, "skipped %s as a title above the header on line %d",
			output.Quote(rows[0].cells[0]), rows[n].line).try(t.skipTitle(rows[n].line)...)
		t.summary.Skipped += int64(n)
		rows = rows[n:]
	case n > 0 && rows[n].afterGap && len(rows[0].cells) > 1:
		t.doubt(title, rows[0].line, "%s looks like a title but is read as data",
			output.Quote(rows[0].cells[0])).try(t.skipTitle(rows[n].line)...)
	}

	t.first = rows[0].line
	t.measure(rows, hasHeader)
	names := make([]string, t.most)
	copy(names, cellNames(rows[0].cells))
	if !asked && !t.NoHeader {
		t.doubtHeader(rows, hasHeader)
	}
	if t.columns, err = t.chooseColumns(t.first, names, hasHeader); err != nil {
		return nil, err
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
	if t.summary.Format == Lines && t.namedFormat() == "" && t.looksLikePairs() {
		t.doubt(wholeLines, t.first, "each whole line is taken as a key")
	}
	if len(rows) > 0 && t.summary.Format == CSV && isPadded(rows[0]) {
		t.doubt(paddedCells, rows[0].line, "the space after each delimiter is kept as part of the next cell")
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

	n := 0
	for i, r := range rows[:min(max(len(rows)-2, 0), maxTitleRows)] {
		if r.width() >= width {
			break
		}
		if r.width() == 1 && n == i || rows[i+1].afterGap && len(r.cells[0]) > 0 {
			n = i + 1
		}
	}
	if names := t.names(); len(names) > 0 {
		for i, r := range rows[:min(len(rows), maxTitleRows+1)] {
			if (i <= n || r.afterGap) && hasNames(r, names) {
				return i
			}
		}
	}
	return n
}

// measure sets the number of cells that a row must have. A delimiter at the
// end of each line does not make a column.
func (t *table) measure(rows []row, hasHeader bool) {
	if width, count := commonWidth(rows); count > 1 || len(rows) > 1 && rows[1].afterGap {
		t.common = width
	}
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

// doubtCells warns if the row may have been split wrongly, or may hold a comment.
func (t *table) doubtCells(r *row) {
	if first := r.cells[0]; len(first) > 0 && markStarts[first[0]] && !r.quoted {
		t.doubtComment(r.line, first, r.written)
	}
	if t.summary.Format == Lines && hasBlank(r.written) || (t.Comment != "" || t.hinted.has("format")) && !r.quoted {
		if last := len(r.cells) - 1; t.WholeRow || slices.Contains(t.columns.keys, last) || slices.Contains(t.columns.values, last) {
			t.doubtTail(r.line, r.cells[last], r.written)
		}
	}
	if t.Delimiter == "=" {
		t.doubtShellWord(r.line, r.cells[0])
	}
	if t.summary.Format == TSV && !t.doubted(quotedCell) {
		for _, cell := range r.cells {
			if looksQuoted(cell) {
				t.doubt(quotedCell, r.line, "%s looks quoted by a spreadsheet, but TSV keeps quotes as data", output.Quote(cell))
			}
		}
	}
	if r.last > r.line && !t.doubted(strayQuote) && t.swallowsRows(r) {
		t.doubt(strayQuote, r.line, "a quoted cell runs to line %d, over lines that look like rows", r.last)
	}
	if t.mayBePairs && !t.doubted(droppedCells) && r.width() > 2 {
		t.doubt(droppedCells, r.line, "--ragged drops %s", output.Quote(bytes.Join(r.cells[2:], t.delimiter)))
	}
}

func (t *table) misfit(r *row) error {
	c, leads := badRow, t.ragged()
	if t.most == 1 {
		c, leads = badSplit, nil
	}
	if t.most < len(r.cells) && len(r.cells) == t.common && t.summary.Rows < maxTitleRows && t.Skip == nil {
		leads = append(t.skipTitle(r.line), leads...)
	}
	return t.refuse(c, r.line, "the row has %s but line %d has %d", output.Count(int64(len(r.cells)), "column"), t.first, t.most).try(leads...)
}

func hasBlank(text []byte) bool {
	return bytes.IndexByte(text, ' ') >= 0 || bytes.IndexByte(text, '\t') >= 0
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
