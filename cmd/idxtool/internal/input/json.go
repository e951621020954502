package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

func (p *parser) parseJSONLines() error {
	objects := objectReader{parser: p}
	for {
		line, err := p.nextLine()
		if err != nil {
			return ignoreEOF(err)
		}
		if line = bytes.Trim(line, jsonSpace); len(line) == 0 {
			p.summary.Skipped++
			continue
		}
		if line[0] == '[' || string(line) == "{" {
			return p.errorf(p.lines.number, "JSON Lines has a whole object on each line; for one JSON document, pass --format json")
		} else if line[0] != '{' {
			return p.errorf(p.lines.number, "%s is not a JSON object; check --format, or skip such lines with --comment", output.Quote(line))
		}
		if err := p.checkJSON(p.lines.number, line); err != nil {
			return err
		}
		if err := objects.add(p.lines.number, line); err != nil {
			return err
		}
	}
}

// A jsonStream cuts the outermost object or array of a document into pieces,
// so that only one is in memory at a time. A json.Decoder would do the same
// but knows no lines, and no limit on the size of a piece.
type jsonStream struct {
	*parser
	in    *bufio.Reader
	line  int64
	last  byte // the byte read last
	piece []byte
	text  jsonText
	key   []byte
}

func (p *parser) parseJSON(r io.Reader) error {
	s := &jsonStream{parser: p, in: bufio.NewReaderSize(r, readSize), line: 1}
	open, err := s.token()
	switch {
	case err != nil:
		return ignoreEOF(err)
	case open == '[':
		objects := objectReader{parser: p}
		err = s.each(']', func() error {
			line, piece, err := s.value()
			if err != nil {
				return err
			}
			return objects.add(line, piece)
		})
	case open != '{':
		return p.errorf(s.line, "expected a JSON object or an array of objects; check --format, or skip lines with --comment or --skip")
	case len(p.Keys)+len(p.Values) > 0:
		return p.errorf(s.line, "one JSON object maps keys to values, and has no columns for --key and --value; "+
			"they need an array of objects, or --format jsonl")
	default:
		err = s.each('}', s.member)
	}
	if errors.Is(err, io.EOF) {
		return p.errorf(s.line, "the JSON ends before its closing bracket; the input may have been cut short")
	} else if err != nil {
		return err
	}
	if _, err = s.token(); err == nil {
		return p.errorf(s.line, "text follows the end of the JSON; for an object on each line, pass --format jsonl")
	}
	return ignoreEOF(err)
}

// each calls element for each piece up to the closing bracket.
func (s *jsonStream) each(closing byte, element func() error) error {
	c, err := s.peekToken()
	if err == nil && c == closing {
		_, err = s.token()
		return err
	}
	for err == nil {
		if err = element(); err != nil {
			break
		}
		if c, err = s.token(); err != nil || c == closing {
			break
		}
		if c != ',' {
			return s.errorf(s.line, "bad JSON: expected ',' or %q, not %s", closing, output.Quote([]byte{c}))
		}
	}
	return err
}

// member reads one "key": value of the outermost object.
func (s *jsonStream) member() error {
	line, name, err := s.value()
	if err != nil {
		return err
	}
	if name[0] != '"' {
		return s.errorf(line, "bad JSON: expected a name in double quotes, not %s", output.Quote(name))
	}
	s.text.reset()
	if name, err = s.text.of(name); err != nil {
		return s.errorf(line, "%w", err)
	}
	s.key = append(s.key[:0], name...)
	if c, err := s.token(); err != nil {
		return err
	} else if c != ':' {
		return s.errorf(s.line, "bad JSON: expected ':' after %s", output.Quote(s.key))
	}
	_, value, err := s.value()
	if err != nil {
		return err
	}
	if value, err = s.text.of(value); err != nil {
		return s.errorf(line, "%w", err)
	}
	s.checkSpaces(line, s.key)
	return s.emit(line, s.key, value)
}

// value returns the next value, checked, and the line on which it starts.
func (s *jsonStream) value() (line int64, piece []byte, err error) {
	if _, err := s.peekToken(); err != nil {
		return 0, nil, err
	}
	line, s.piece = s.line, s.piece[:0]
	for extent := (jsonExtent{}); ; {
		c, err := s.peek()
		if errors.Is(err, io.EOF) && extent.inString {
			return 0, nil, s.errorf(line, "the JSON value that starts here has a quote that never closes")
		} else if err != nil {
			return 0, nil, err
		}
		if !extent.inString && s.atComment() {
			if err := s.skipLine(); err != nil {
				return 0, nil, err
			}
			continue
		}
		if !extent.takes(c) {
			if len(s.piece) == 0 {
				return 0, nil, s.errorf(line, "bad JSON: expected a value, not %q", c)
			}
			break
		}
		if len(s.piece) == s.MaxRecord {
			return 0, nil, s.readError(line, errTooLong)
		}
		s.advance(c)
		// A string holds no line break and depth has a limit, so neither fault
		// needs the rest of the input.
		if s.piece = append(s.piece, c); extent.inString && c < ' ' || extent.depth > maxDepth {
			break
		}
	}
	if err := s.checkText(line, s.piece); err != nil {
		return 0, nil, err
	}
	return line, s.piece, s.checkJSON(line, s.piece)
}

func (s *jsonStream) peek() (byte, error) {
	c, err := s.in.ReadByte()
	if err != nil {
		return 0, s.readError(s.line, err)
	}
	return c, s.in.UnreadByte()
}

// advance moves past c, which peek returned.
func (s *jsonStream) advance(c byte) {
	_, _ = s.in.ReadByte() // it is in the buffer
	if c == '\r' || c == '\n' && s.last != '\r' {
		s.line++
	}
	s.last = c
}

func (s *jsonStream) atComment() bool {
	if s.Comment == "" {
		return false
	}
	next, _ := s.in.Peek(len(s.Comment)) // fewer bytes are no comment
	return s.isComment(next)
}

// skipLine stops before the line break.
func (s *jsonStream) skipLine() error {
	s.summary.Skipped++
	for {
		c, err := s.peek()
		if err != nil || c == '\n' || c == '\r' {
			return err
		}
		s.advance(c)
	}
}

// peekToken skips space and comments, and returns the byte that follows.
func (s *jsonStream) peekToken() (byte, error) {
	for {
		c, err := s.peek()
		switch {
		case err != nil:
			return 0, err
		case isJSONSpace(c):
			s.advance(c)
		case !s.atComment() && !s.isSkipped(s.line):
			return c, nil
		default:
			if err := s.skipLine(); err != nil {
				return 0, err
			}
		}
	}
}

func (s *jsonStream) token() (byte, error) {
	c, err := s.peekToken()
	if err == nil {
		s.advance(c)
	}
	return c, err
}
