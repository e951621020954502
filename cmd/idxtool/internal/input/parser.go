package input

import (
	"bytes"
	"errors"
	"fmt"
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
	summary Summary
	charset *charset
	lines   lineReader
	warned  warning
	sought  sought

	fileName string            // whose extension may name the format
	stored   *io.SectionReader // the input as it lies on disk; nil for a stream
	head     []byte            // the start of the input, as far as it has been unpacked and decoded
	text     io.Reader         // all of it

	keepMarks    bool
	sepLine      []byte // as in sep=; if the input starts with one
	sawLF, sawCR bool   // as the last byte of a line ending
}

// A warning is a kind of doubt, of which each input gives at most one.
type warning uint32

const (
	warnSpaces warning = 1 << iota
	warnQuoted
	warnTitle
	warnHeader
	warnSeparator
	warnLoneCR
	warnEmptyKey
	warnPadded
	warnNumber
	warnRepeated
	warnStrayQuote
	warnPairs
	warnIndented
	warnComment
	warnRows
)

// parseText reads r, which starts with p.head and has no layer left around it.
func (p *parser) parseText(r io.Reader) (err error) {
	if err := p.refuseForeignFile(); err != nil {
		return err
	}
	format := p.namedFormat()
	if p.text = r; format == CDB || format == "" && p.claimsCDB() {
		return p.parseCDB() // its lengths count bytes, which decoding would change
	}
	if r, p.charset, err = decode(r, p.head, p.Encoding); err != nil {
		return p.errorf(1, "%w", err)
	}
	p.summary.Encoding, p.keepMarks = p.charset.name, p.charset == binaryCharset
	p.head, p.text = peek(r)
	p.lines = lineReader{r: p.text, limit: p.MaxRecord}
	if err := p.refuseForeignText(); err != nil {
		return err
	}
	if err := p.detect(format); err != nil {
		return err
	}
	if format = p.summary.Format; p.Rows != "" && format != JSON && format != JSONL {
		return p.errorf(1, "--rows is for JSON, and this is read as %s; leave it out, or pass --format json", format)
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
		if len(line) > 0 && !p.isComment(line) && !p.isSkipped(p.lines.number) {
			return line, p.checkText(p.lines.number, line)
		}
		p.summary.Skipped++
	}
}

// checkEnding warns of a lone CR among other line endings, as it may be data.
func (p *parser) checkEnding() {
	if e := p.lines.ending; len(e) > 0 {
		p.sawLF, p.sawCR = p.sawLF || e[len(e)-1] == '\n', p.sawCR || e[len(e)-1] == '\r'
	}
	if p.sawLF && p.sawCR && p.warned&warnLoneCR == 0 {
		p.warnf(warnLoneCR, p.lines.number, "the line endings are mixed, and a lone CR counts as one; "+
			"to keep a CR in a key or a value, use JSON Lines or quoted CSV")
	}
}

func (p *parser) isComment(line []byte) bool {
	return p.Comment != "" && len(line) >= len(p.Comment) && string(line[:len(p.Comment)]) == p.Comment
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
	return p.errorf(line, "%s is not valid %s; name the encoding, as in --encoding windows-1252, "+
		"or keep the bytes with --encoding binary", output.Quote(text), p.charset.name)
}

// emit hands over an entry.
func (p *parser) emit(line int64, key, value []byte) error {
	switch {
	case len(key) > index.MaxKeySize:
		return p.errorf(line, "a key of %d bytes is over the limit of %d", len(key), index.MaxKeySize)
	case len(value) > index.MaxValueSize:
		return p.errorf(line, "a value of %d bytes is over the limit of %d", len(value), index.MaxValueSize)
	case p.KeysOnly:
		value = nil
	}
	p.summary.Rows++
	if !p.out.add(key, value, line) {
		return errAbandoned
	}
	return nil
}

// checkSpaces warns of a key, or a part of one, with blanks at either end.
func (p *parser) checkSpaces(line int64, key []byte) {
	if len(key) == 0 || isPlain(key[0]) && isPlain(key[len(key)-1]) || p.warned&warnSpaces != 0 {
		return
	}
	if len(bytes.TrimFunc(key, isBlank)) < len(key) {
		p.warnf(warnSpaces, line, "key %s has surrounding spaces, which are kept: a lookup must have them too", output.Quote(key))
	}
}

func isPlain(c byte) bool { return ' ' < c && c < utf8.RuneSelf }

// isBlank counts the invisible characters that pasting and joining files leave.
func isBlank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

// readError places an error from below the parser. It lets io.EOF through.
func (p *parser) readError(line int64, err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return io.EOF
	case errors.Is(err, errTooLong):
		return p.errorf(line, "a record is %w %s; if that is right, raise --max-record", err, output.Size(int64(p.MaxRecord)))
	}
	return p.errorf(line, "%w", err)
}

func (p *parser) errorf(line int64, format string, args ...any) error {
	return &placedError{Position{p.summary.Name, line}, fmt.Errorf(format, args...)}
}

// A placedError names its input and line.
type placedError struct {
	at  Position
	err error
}

func (e *placedError) Error() string { return e.at.String() + ": " + e.err.Error() }
func (e *placedError) Unwrap() error { return e.err }

// withAdvice takes advice that is empty or starts with a semicolon.
func withAdvice(err error, advice string) error { return fmt.Errorf("%w%s", err, advice) }

func (p *parser) warnf(kind warning, line int64, format string, args ...any) {
	if p.warned&kind == 0 {
		p.warned |= kind
		p.out.warn(p.errorf(line, format, args...).Error())
	}
}

// ignoreEOF turns the end of the input into success.
func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
