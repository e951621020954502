package input

import (
	"bytes"
	"slices"
	"unicode"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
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
		continues := err == nil && isIndented(line)
		if continues && start > 0 && p.summary.Format == Postmap {
			if row = append(row, line...); len(row) > p.MaxRecord {
				return p.readError(start, errTooLong)
			}
			continue
		}
		if continues && start > 0 && !isIndented(row) {
			p.doubt(indented, p.lines.number, "the indented line is read as a pair of its own, not as the rest of the line above")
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
		r.doubtSkipped(text, true)
	}
}

func (r *pairReader) add(line int64, row []byte) (err error) {
	r.rowText = row
	text := bytes.Trim(row, blanks)
	key, value, found := text, []byte(nil), true
	if !r.atBlanks() {
		key, value, found = bytes.Cut(row, []byte(r.Delimiter))
	} else if i := bytes.IndexAny(text, blanks); i >= 0 {
		key, value = text[:i], text[i:]
	}
	if !found && !r.Ragged {
		return r.refuse(badRow, line, "%s has no %q", output.Quote(text), r.Delimiter).try(r.ragged()...)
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
	r.doubtCells(line, cells[0], cells[1], row)
	return r.emitColumns(line, r.columns, cells, nil, row)
}

func (r *pairReader) atBlanks() bool { return r.Delimiter == "" || r.Delimiter == " " }

// doubtCells warns if the two parts of a line may not be what they are taken for.
func (r *pairReader) doubtCells(line int64, first, rest, row []byte) {
	if len(first) > 0 && markStarts[first[0]] {
		r.doubtComment(line, first, row)
	}
	r.doubtTail(line, rest, row)
	if looksQuoted(rest) && !r.doubted(quotedCell) {
		r.doubt(quotedCell, line, "the quotes around %s are kept as part of the value", output.Quote(rest[1:len(rest)-1]))
	}
	if r.Delimiter == "=" {
		r.doubtShellWord(line, first)
	}
	if !r.atBlanks() {
		return
	}
	if i := bytes.IndexFunc(first, isWideSpace); i >= 0 && !r.doubted(wideSpace) {
		space, _ := utf8.DecodeRune(first[i:])
		r.doubt(wideSpace, line, "%s holds %U, which looks like a space but does not end the key", output.Quote(first), space).
			try(change{"delimiter": string(space)})
	}
	if r.columns.keys[0] == 1 && !r.doubted(severalKeys) && r.findComment(row, defaultComment) < 0 && looksLikeNames(first, rest) {
		r.doubt(severalKeys, line, "%s is taken as one key; if these are several names, give each a line of its own", output.Quote(rest))
	}
}

// doubtShellWord warns of a word that stands before the name of a variable in a shell script.
func (p *parser) doubtShellWord(line int64, key []byte) {
	if word, _, found := bytes.Cut(key, []byte(" ")); found && !p.doubted(shellWord) && isShellWord(string(word)) {
		p.doubt(shellWord, line, "the key %s starts with the shell's %q, which is kept; remove it from the input", output.Quote(key), word)
	}
}

func isShellWord(word string) bool {
	return word == "export" || word == "declare" || word == "typeset" || word == "readonly"
}

func isWideSpace(r rune) bool { return r > unicode.MaxASCII && isBlank(r) }

// looksLikeNames tells the aliases in a hosts file, or further columns, from a phrase.
func looksLikeNames(first, rest []byte) bool {
	end := bytes.IndexAny(rest, blanks)
	if end < 0 {
		return false
	}
	isDotted := func(word []byte) bool { return bytes.Contains(bytes.Trim(word, "."), []byte(".")) }
	return isDotted(rest[:end]) && !bytes.ContainsRune(rest, '/') || bytes.ContainsRune(rest, '\t') || isAddress(string(first))
}

// pairShape matches k=v, k:v and k v. It passes over base64, URLs and addresses, which are
// common as keys.
var pairShape = lazy.Regexp(`^([^\s=?]+\s*=\s*[^\s=]|[^\s:]+\s*:(\s+\S|[^:/][^:]*$)|\S+[ \t]+\S)`)

// looksLikePairs reports whether most of the first lines could be a key and a value.
func (p *parser) looksLikePairs() bool {
	all := p.sampleLines(sampleRows)
	lines := slices.DeleteFunc(slices.Clone(all), func(line []byte) bool { return leadingMark(line) != "" || isIndented(line) })
	if len(lines) == 0 {
		lines = all
	}
	misfits := 0
	for _, line := range lines {
		if !pairShape().Match(bytes.TrimLeft(line, blanks)) {
			misfits++
		}
	}
	return 3*misfits < len(lines)
}
