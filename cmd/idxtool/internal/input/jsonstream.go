package input

import (
	"bufio"
	"cmp"
	"errors"
	"io"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// A jsonStream cuts an object or an array into pieces, so that only one is in
// memory at a time. A json.Decoder would do the same but knows no lines, and no
// limit on the size of a piece.
type jsonStream struct {
	*parser
	objects *objectReader
	in      *bufio.Reader
	line    int64
	last    byte // the byte read last
	piece   []byte
	text    jsonText
	key     []byte

	found  bool     // this document has the path of --rows
	arrays []string // the paths that it might have been
}

func newJSONStream(objects *objectReader, r io.Reader, line int64) *jsonStream {
	objects.rowText = nil // its pieces are not lines
	return &jsonStream{parser: objects.parser, objects: objects, in: bufio.NewReaderSize(r, readSize), line: line}
}

// each takes an opening bracket, and calls element for each piece up to the closing one.
func (s *jsonStream) each(closing byte, element func() error) error {
	if _, err := s.token(); err != nil {
		return err
	}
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

// name reads the name of a member into s.key, and the colon after it.
func (s *jsonStream) name() (line int64, err error) {
	line, name, err := s.value()
	if err != nil {
		return 0, err
	}
	if name[0] != '"' {
		return 0, s.errorf(line, "bad JSON: expected a name in double quotes, not %s", output.Quote(name))
	}
	s.text.reset()
	if name, err = s.text.of(name); err != nil {
		return 0, s.errorf(line, "%w", err)
	}
	s.key = append(s.key[:0], name...)
	c, err := s.token()
	if err == nil && c != ':' {
		err = s.errorf(s.line, "bad JSON: expected ':' after %s", output.Quote(s.key))
	}
	return line, err
}

// value returns the next value, checked, and the line on which it starts.
func (s *jsonStream) value() (line int64, piece []byte, err error) {
	if _, err := s.peekToken(); err != nil {
		return 0, nil, err
	}
	line, s.piece = s.line, s.piece[:0]
	for extent := (jsonExtent{}); ; {
		c, err := s.peek()
		switch {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return 0, nil, err
		case extent.inString:
			return 0, nil, s.errorf(line, "the JSON value that starts here has a quote that never closes")
		default:
			return 0, nil, cmp.Or(s.checkJSONStart(line, s.piece), err)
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
			return 0, nil, cmp.Or(s.checkJSONStart(line, s.piece), s.readError(line, errTooLong))
		}
		s.advance(c)
		// A string holds no line break and depth has a limit, so neither fault
		// needs the rest of the input.
		if s.piece = append(s.piece, c); extent.closedBy(c) || extent.inString && c < ' ' || extent.depth > maxDepth {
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

func (s *jsonStream) at(text string) bool {
	next, _ := s.in.Peek(len(text)) // fewer bytes do not match
	return string(next) == text
}

func (s *jsonStream) atComment() bool { return s.Comment != "" && s.at(s.Comment) }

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
		case c == byteOrderMark[0] && s.at(byteOrderMark):
			_, _ = s.in.Discard(len(byteOrderMark)) // it is in the buffer
		case c == '"' && s.at(output.FailedLine):
			return 0, s.readError(s.line, errFailedDump)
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
