package input

import (
	"bytes"
	"errors"
	"io"
	"unicode"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// errAbandoned stops a parser whose reader has left.
var errAbandoned = errors.New("input abandoned")

var errFailedDump = errors.New("the dump that wrote this input failed, so it is incomplete; 'idxtool salvage' copies what is left of a damaged index")

// A parser reads one input. It holds what all formats have in common.
type parser struct {
	Options
	out     *pipe
	trial   *trial // if set, it takes the entries in place of out
	summary Summary
	charset *charset
	lines   lineReader
	sought  sought

	fileName string            // whose extension may name the format
	stored   *io.SectionReader // the input as it lies on disk; nil for a stream
	head     []byte            // the start of the input, as far as it has been unpacked and decoded
	text     io.Reader         // all of it

	sample   *sample
	doubts   []*fault // that are yet to be reported
	causes   cause    // of all doubts so far
	rowText  []byte   // the row at hand, if it is one line
	deadline deadline // of the row at hand

	usual      *profile
	markedRows int // that start as a comment would

	keepMarks    bool
	sepLine      []byte // as in sep=; if the input starts with one
	sawLF, sawCR bool   // as the last byte of a line ending
}

// parseContent reads r, which starts with p.head and has no layer left around it.
func (p *parser) parseContent(r io.Reader) error {
	if p.Diff {
		return p.parseDiff(r)
	}
	if p.trial == nil {
		p.sample = &sample{fileName: p.fileName, opts: p.Options}
		p.sample.text, r = peek(r, sampleSize)
		p.sample.partial = len(p.sample.text) == sampleSize
	}
	if startsCDBFile(p.head) {
		return p.parseCDBFile(r)
	}
	return p.parseText(r)
}

func (p *parser) parseText(r io.Reader) (err error) {
	if err := p.refuseForeignFile(); err != nil {
		return err
	}
	format := p.namedFormat()
	if p.text = r; format == CDB || format == "" && p.claimsCDB() {
		return p.parseCDB() // its lengths count bytes, which decoding would change
	}
	if r, p.charset, err = decode(r, p.head, p.Encoding); errors.Is(err, errNotText) {
		return p.refuse(badEncoding, 1, "%w", err)
	} else if err != nil {
		return p.errorf(1, "%w", err)
	}
	if p.sample != nil {
		p.sample.decoded = p.charset.decoder != nil
	}
	p.summary.Encoding, p.keepMarks = p.charset.name, p.charset == binaryCharset
	p.head, p.text = peek(r, headSize)
	p.lines = lineReader{r: p.text, limit: p.MaxRecord}
	if err := p.refuseForeignText(); err != nil {
		return err
	}
	if err := p.detect(format); err != nil {
		return err
	}
	if format = p.summary.Format; format.isJSON() {
		p.TrailingComments = false // its own parser takes a comment after any value
	} else if p.Rows != "" {
		return p.refuse(badObject, 1, "--rows is for JSON, and this is read as %s", format).try(oneOf("format", JSON)...)
	}
	return format.syntax().parse(p)
}

// nextLine returns the next line that is not blank, a comment or under --skip.
func (p *parser) nextLine() ([]byte, error) {
	for {
		line, err := p.lines.next()
		if err != nil {
			return nil, p.readError(p.lines.number+1, err)
		}
		p.checkEnding()
		if len(line) > 0 && line[0] == output.FailedLine[0] && output.IsFailedLine(line) {
			return nil, p.readError(p.lines.number, errFailedDump)
		}
		if len(line) > 0 && line[0] == byteOrderMark[0] && !p.keepMarks {
			line = trimMarks(line)
		}
		if p.rowText = line; p.TrailingComments {
			line = p.cutComment(line)
		}
		if len(line) > 0 && !p.isComment(line) && !p.isSkipped(p.lines.number) {
			if p.charset == utf8Charset && p.lines.isUTF8() {
				return line, nil
			}
			return line, p.checkText(p.lines.number, line)
		}
		if p.trial != nil && p.hinted.has("comment") && p.isComment(line) {
			p.doubtSkipped(line, false)
		}
		p.summary.Skipped++
	}
}

// checkEnding warns of a lone CR among other line endings, as it may be data.
func (p *parser) checkEnding() {
	if e := p.lines.ending; len(e) > 0 {
		p.sawLF, p.sawCR = p.sawLF || e[len(e)-1] == '\n', p.sawCR || e[len(e)-1] == '\r'
	}
	if p.sawLF && p.sawCR && !p.doubted(loneCR) {
		p.doubt(loneCR, p.lines.number, "the line endings are mixed, and a lone CR counts as one; "+
			"to keep a CR in a key or a value, use JSON Lines or quoted CSV")
	}
}

func (p *parser) isSkipped(line int64) bool { return p.Skip != nil && line <= int64(*p.Skip) }

// checkText refuses text that is not in the input's encoding.
func (p *parser) checkText(line int64, text []byte) error {
	switch {
	case p.charset == binaryCharset:
		return nil
	case utf8.Valid(text) && (!p.charset.replaces || !bytes.ContainsRune(text, utf8.RuneError)):
		return nil
	}
	return p.refuse(badEncoding, line, "%s is not valid %s; name its encoding with --encoding", output.Quote(text), p.charset.name)
}

// emit hands over an entry.
func (p *parser) emit(line int64, key, value []byte) error {
	switch {
	case len(key) > index.MaxKeySize:
		return p.errorf(line, "a key of %d bytes is over the limit of %d", len(key), index.MaxKeySize)
	case len(value) > index.MaxValueSize:
		return p.errorf(line, "a value of %d bytes is over the limit of %d", len(value), index.MaxValueSize)
	case p.Keep != nil && !p.Keep(key), p.deadline != 0 && p.deadline <= deadlineAt(p.ExpiredBy):
		p.summary.Skipped++
		return nil
	case p.KeysOnly:
		value = nil
	}
	if p.ValueSeparator != "" && !p.doubted(separatorInValue) && bytes.Contains(value, []byte(p.ValueSeparator)) {
		p.doubt(separatorInValue, line, "the value %s holds the separator %q, so it cannot be told from several joined values",
			output.Quote(value), p.ValueSeparator)
	}
	if p.summary.Rows++; p.trial != nil {
		p.trial.pairs = append(p.trial.pairs, pair{string(key), string(value)})
		return nil
	}
	if p.deadline != 0 {
		p.summary.Deadlines++
	}
	if !p.out.add(key, value, line, p.deadline) {
		return errAbandoned
	}
	if p.summary.Rows%reportRows == 0 {
		return p.report(nil)
	}
	return nil
}

// reportRows is how long a warning waits for others, which one hint may cure too.
const reportRows = 1 << 16

// checkSpaces warns of a key, or a part of one, with blanks at either end.
func (p *parser) checkSpaces(line int64, key []byte) {
	if len(key) == 0 || isPlain(key[0]) && isPlain(key[len(key)-1]) || p.doubted(paddedKey) {
		return
	}
	if len(bytes.TrimFunc(key, isBlank)) < len(key) {
		p.doubt(paddedKey, line, "key %s has surrounding spaces, which are kept: a lookup must have them too", output.Quote(key))
	}
}

func isPlain(c byte) bool { return ' ' < c && c < utf8.RuneSelf }

// isBlank counts the invisible characters that pasting and joining files leave.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }
