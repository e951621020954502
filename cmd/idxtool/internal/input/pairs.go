package input

import (
	"bytes"
	"regexp"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const blanks = " \t"

// A pairReader turns lines of a key and a value into entries.
type pairReader struct {
	*parser
	columns *columns
}

func (p *parser) parsePairs() error {
	p.summary.Delimiter = p.Delimiter
	r := pairReader{parser: p}
	var row []byte // waits for the lines that continue it
	var start int64
	for {
		line, err := r.next()
		indented := err == nil && isIndented(line)
		if indented && start > 0 && p.summary.Format == Postmap {
			if row = append(row, line...); len(row) > p.MaxRecord {
				return p.readError(start, errTooLong)
			}
			continue
		}
		if indented && start > 0 && !isIndented(row) {
			p.warnf(warnIndented, p.lines.number, "the indented line is read as a pair of its own; if it continues the line above, pass --format postmap")
		}
		if start > 0 && ignoreEOF(err) == nil {
			if err := r.add(start, row); err != nil {
				return err
			}
		}
		if err != nil {
			return ignoreEOF(err)
		}
		row, start = append(row[:0], line...), p.lines.number
	}
}

func isIndented(line []byte) bool { return line[0] == ' ' || line[0] == '\t' }

// next passes over blank lines and comments, which here may be indented.
func (r *pairReader) next() ([]byte, error) {
	for ; ; r.summary.Skipped++ {
		line, err := r.nextLine()
		if err != nil {
			return nil, err
		}
		text := bytes.TrimLeft(line, blanks)
		if len(text) == 0 || r.isComment(text) {
			continue
		}
		if text[0] != '#' || r.Comment != "" || r.NoComments {
			return line, nil
		}
		if len(text) > 1 && isPlain(text[1]) && text[1] != '#' && r.warned&warnComment == 0 {
			r.warnf(warnComment, r.lines.number, "skipped %s as a comment; if a key may start with #, pass --comment ''", output.Quote(text))
		}
	}
}

func (r *pairReader) add(line int64, row []byte) (err error) {
	text := bytes.Trim(row, blanks)
	key, value, found := text, []byte(nil), true
	if r.Delimiter != "" && r.Delimiter != " " {
		key, value, found = bytes.Cut(row, []byte(r.Delimiter))
	} else if i := bytes.IndexAny(text, blanks); i >= 0 {
		key, value = text[:i], text[i:]
	}
	if !found && !r.Ragged {
		return r.errorf(line, "%s has no %q; skip such lines with --comment, or give them an empty value with --ragged", output.Quote(text), r.Delimiter)
	}
	cells := [][]byte{bytes.Trim(key, blanks), bytes.Trim(value, blanks)}
	if r.columns == nil {
		hasHeader := r.Header || len(r.names()) > 0
		if r.columns, err = r.chooseColumns(line, cellNames(cells), hasHeader); err != nil {
			return err
		}
		if hasHeader {
			r.summary.HeaderLine = line
			return nil
		}
	}
	if value := cells[1]; looksQuoted(value) && r.warned&warnQuoted == 0 {
		advice := ""
		if r.Delimiter != "" && len(row) == len(cells[0])+len(r.Delimiter)+len(value) && r.summary.HeaderLine == 0 {
			advice = "; --format csv --no-header removes them"
		}
		r.warnf(warnQuoted, line, "the quotes around %s are kept as part of the value%s", output.Quote(value[1:len(value)-1]), advice)
	}
	return r.emitColumns(line, r.columns, cells, nil, row)
}

// pairShapes are the lines of a map, the more telling first. The patterns pass
// over base64, URLs and addresses, which are common as keys.
var pairShapes = []struct {
	delimiter string
	shape     *regexp.Regexp
}{
	{"=", regexp.MustCompile(`^[^\s=?]+\s*=\s*[^\s=]`)},
	{":", regexp.MustCompile(`^[^\s:]+\s*:(\s+\S|[^:/][^:]*$)`)},
	{"", regexp.MustCompile(`^\S+[ \t]+\S`)},
}

func (p *parser) suggestPairs() string {
	lines := slices.DeleteFunc(p.sampleLines(sampleRows), func(line []byte) bool { return line[0] == '#' })
	format, all := Pairs, len(lines)
	if lines = slices.DeleteFunc(lines, isIndented); len(lines) == 0 {
		for _, line := range p.sampleLines(sampleRows) {
			lines = append(lines, bytes.TrimLeft(line, blanks))
		}
	} else if len(lines) < all && p.sampleLines(1)[0][0] != ' ' {
		format = Postmap
	}
	for _, s := range pairShapes {
		misfits := slices.DeleteFunc(slices.Clone(lines), s.shape.Match)
		if 3*len(misfits) >= len(lines) {
			continue
		}
		if s.delimiter == "" {
			return "--format " + string(format)
		}
		return "--format " + string(format) + " " + delimiterFlag(s.delimiter)
	}
	return ""
}
