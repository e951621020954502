package input

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const aheadBytes = 1 << 20

// A row is one record of TSV, CSV or lines.
type row struct {
	cells      [][]byte
	written    []byte // if it has quotes, only for --whole-row
	line, last int64  // where it starts and ends
	quoted     bool   // it has a quote, in a format that heeds them
	afterGap   bool   // an empty row or a comment comes just before it
}

// A rowReader splits lines into cells. It stands in for encoding/csv, which
// turns CRLF inside a cell into LF, allocates for each row, and reads to the end
// of the file after a quote that never closes.
type rowReader struct {
	*parser
	delimiter []byte // empty if a line is one cell
	quoting   bool

	row     row
	text    []byte // the cells of a row with quotes, end to end
	written []byte // the lines of such a row
	ends    []int  // where each ends in text
}

func newRowReader(p *parser, format Format, delimiter string) *rowReader {
	return &rowReader{parser: p, delimiter: []byte(delimiter), quoting: format == CSV}
}

// next returns a row that is not empty, valid until the next call, or io.EOF.
func (t *rowReader) next() (*row, error) {
	r := &t.row
	for skipped := t.summary.Skipped; ; t.summary.Skipped++ {
		line, err := t.nextLine()
		if err != nil {
			return nil, err
		}
		r.cells, r.line, r.afterGap = r.cells[:0], t.lines.number, t.summary.Skipped > skipped
		r.written, r.last = line, r.line
		if t.sepLine != nil && bytes.Equal(line, t.sepLine) {
			continue // of a file that was joined on
		}
		if r.quoted = t.quoting && bytes.IndexByte(line, '"') >= 0; r.quoted {
			t.written = t.written[:0]
			t.keepWritten(line)
			err := t.splitQuoted(line) // never empty: "","" is an empty key and value
			r.written, r.last = t.written, t.lines.number
			return r, err
		}
		if err := t.split(line); err != nil || len(r.cells[0]) > 0 || r.width() > 0 {
			return r, err
		}
	}
}

// ahead returns copies of the next n rows, or of fewer if they are long.
func (t *rowReader) ahead(n int) (rows []row, err error) {
	for size := 0; len(rows) < n && size < aheadBytes; {
		r, err := t.next()
		if errors.Is(err, errSampleEnd) {
			break // the next call meets it again
		} else if err != nil {
			return rows, ignoreEOF(err)
		}
		kept := *r
		kept.cells, kept.written = make([][]byte, len(r.cells)), bytes.Clone(r.written)
		for i, cell := range r.cells {
			kept.cells[i] = bytes.Clone(cell)
			size += 1 + len(cell)
		}
		rows = append(rows, kept)
	}
	return rows, nil
}

// width returns the number of cells up to the last that is not empty.
func (r *row) width() int {
	n := len(r.cells)
	for n > 0 && len(r.cells[n-1]) == 0 {
		n--
	}
	return n
}

// commonWidth returns the most frequent number of cells, the larger in a tie.
func commonWidth(rows []row) (width, count int) {
	counts := map[int]int{}
	for _, r := range rows {
		n := len(r.cells)
		if counts[n]++; counts[n] > count || counts[n] == count && n > width {
			width, count = n, counts[n]
		}
	}
	return width, count
}

// cut splits line at the first delimiter.
func (t *rowReader) cut(line []byte) (cell, rest []byte, more bool) {
	i := -1
	if len(t.delimiter) == 1 {
		i = bytes.IndexByte(line, t.delimiter[0])
	} else if len(t.delimiter) > 1 {
		i = bytes.Index(line, t.delimiter)
	}
	if i < 0 {
		return line, nil, false
	}
	return line[:i], line[i+len(t.delimiter):], true
}

func (t *rowReader) split(line []byte) error {
	for more := true; more; {
		if len(t.row.cells) == maxColumns {
			return t.tooManyColumns()
		}
		var cell []byte
		cell, line, more = t.cut(line)
		t.row.cells = append(t.row.cells, cell)
	}
	return nil
}

// splitQuoted follows RFC 4180, except that a quote inside a cell that does
// not start with one, as in 5" disk, is an ordinary character.
func (t *rowReader) splitQuoted(line []byte) (err error) {
	t.text, t.ends = t.text[:0], t.ends[:0]
	for more := true; more; {
		if len(t.ends) == maxColumns {
			return t.tooManyColumns()
		}
		quoted, opened := len(line) > 0 && line[0] == '"', t.lines.number
		if quoted {
			if line, err = t.unquote(line[1:]); err != nil {
				return err
			}
		}
		var cell []byte
		if cell, line, more = t.cut(line); quoted && len(cell) > 0 {
			return t.refuse(badRow, opened, "the quote that opens here is closed on line %d and followed by %s; "+
				"write a quote inside a cell as two", t.lines.number, output.Quote(cell)).try(t.resplit(TSV)...)
		}
		t.text = append(t.text, cell...)
		t.ends = append(t.ends, len(t.text))
	}
	start := 0
	for _, end := range t.ends {
		t.row.cells = append(t.row.cells, t.text[start:end])
		start = end
	}
	return nil
}

// unquote adds a quoted cell to t.text, and returns what follows it on its
// last line.
func (t *rowReader) unquote(line []byte) (rest []byte, err error) {
	for opened := t.lines.number; ; {
		if i := bytes.IndexByte(line, '"'); i >= 0 {
			t.keep(line[:i])
			if line = line[i+1:]; len(line) == 0 || line[0] != '"' {
				return t.cutLateComment(opened, line), nil
			}
			t.keep(line[:1])
			line = line[1:]
			continue
		}
		t.keep(line)
		t.keep(t.lines.ending)
		t.keepWritten(t.lines.ending)
		t.rowText = nil
		if len(t.text) > t.MaxRecord {
			return nil, t.refuse(strayQuote, opened, "the quote that opens here is not closed within %s; "+
				"close it, or raise --max-record", output.Size(int64(t.MaxRecord)))
		}
		if line, err = t.lines.next(); errors.Is(err, io.EOF) {
			return nil, t.refuse(strayQuote, opened, "the quote that opens here never closes")
		} else if err != nil {
			return nil, t.readError(opened, err)
		}
		if err := t.checkText(t.lines.number, line); err != nil {
			return nil, err
		}
		t.keepWritten(line)
	}
}

// cutLateComment is for what follows a cell of several lines, which nextLine has not seen.
func (t *rowReader) cutLateComment(opened int64, rest []byte) []byte {
	if t.lines.number == opened {
		return rest
	}
	kept := t.cutComment(rest)
	if t.WholeRow {
		t.written = t.written[:len(t.written)-len(rest)+len(kept)]
	}
	return kept
}

func (t *rowReader) keepWritten(text []byte) {
	if t.WholeRow {
		t.written = append(t.written, text...)
	}
}

// swallowsRows reports whether a cell of r would be whole rows of that many cells,
// were its quotes data.
func (t *rowReader) swallowsRows(r *row) bool {
	for i, cell := range r.cells {
		lines := bytes.FieldsFunc(cell, func(c rune) bool { return c == '\n' || c == '\r' })
		fits := len(lines) > 1 && len(r.cells) > 1
		for n, line := range lines {
			want := len(r.cells) - 1
			if n == 0 {
				want -= i
			} else if n == len(lines)-1 {
				want = i
			}
			fits = fits && bytes.Count(line, t.delimiter) == want
		}
		if fits {
			return true
		}
	}
	return false
}

// keep appends to t.text by doubling, which leaves far less garbage on the way
// to the limit than append does.
func (t *rowReader) keep(text []byte) {
	if len(text) > cap(t.text)-len(t.text) {
		t.text = slices.Grow(t.text, max(len(text), min(len(t.text), t.MaxRecord-len(t.text))))
	}
	t.text = append(t.text, text...)
}

func (t *rowReader) tooManyColumns() error {
	return t.refuse(badSplit, t.row.line, "the row has more than %s", output.Count(maxColumns, "column"))
}
