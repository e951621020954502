package input

import (
	"bytes"
	"errors"
	"io"
	"regexp"
)

var jsonStart = regexp.MustCompile(`^\s*(\{\s*["}]|\[\s*([{\]]|["\[].*[,\]]\s*$|$))`)

func (p *parser) claimsJSON() bool {
	return p.Delimiter == "" && jsonStart.Match(bytes.Join(p.sampleLines(sampleRows), nil))
}

// parseJSON takes an outermost object for a map, unless columns were chosen or a
// second object follows it.
func (p *parser) parseJSON() error {
	s := newJSONStream(&objectReader{parser: p}, p.text, 1)
	return s.documents(p.choseColumns() || startsStream(bytes.Join(p.sampleLines(headSize), nil)))
}

func startsStream(text []byte) bool {
	var extent jsonExtent
	for i, c := range text {
		if extent.takes(c); extent.closedBy(c) {
			return bytes.HasPrefix(bytes.TrimSpace(text[i+1:]), []byte("{"))
		}
	}
	return false
}

// documents reads one document after another, as jq prints and cat leaves them.
func (s *jsonStream) documents(objectsAreRows bool) error {
	for n := 0; ; n++ {
		open, err := s.peekToken()
		line := s.line
		switch {
		case err != nil:
			return s.objects.finish(err)
		case open != '[' && open != '{' && n > 0:
			return s.errorf(line, "text follows the end of the JSON; if it is a comment, pass --comment")
		case open != '[' && open != '{':
			return s.errorf(line, "expected a JSON object or an array of objects; check --format, or skip lines with --comment or --skip")
		case s.Rows != "" && s.Rows != wholeDocument:
			err = s.wrapped()
		case open == '{' && objectsAreRows:
			err = s.row()
		case open == '{' && n > 0:
			return s.errorf(line, "a second JSON document starts here; if each object is a row, pass --format jsonl")
		default:
			err = s.rows(open)
		}
		if errors.Is(err, io.EOF) {
			return s.errorf(s.line, "the JSON ends before its closing bracket; the input may have been cut short")
		} else if err != nil {
			return err
		}
	}
}

// rows reads an array of objects, or an object that maps keys to values.
func (s *jsonStream) rows(open byte) error {
	if open == '[' {
		return s.each(']', s.row)
	}
	if s.choseColumns() || s.WholeRow {
		return s.errorf(s.line, "this JSON object maps keys to values, and has no columns or rows for --key, --value or --whole-row; "+
			"if it is itself a row, pass --format jsonl")
	}
	return s.each('}', s.member)
}

func (s *jsonStream) row() error {
	line, object, err := s.value()
	if errors.Is(err, errTooLong) && s.Rows == "" {
		return withAdvice(err, rowsAdvice(nil, s.piece))
	} else if err != nil {
		return err
	}
	return s.objects.add(line, object)
}

// member reads one "key": value of a map.
func (s *jsonStream) member() error {
	line, err := s.name()
	if err != nil {
		return err
	}
	_, value, err := s.value()
	// A wrapper has few members, so there is no need to search those of a long map.
	if s.Rows == "" && s.summary.Rows < sampleRows && s.warned&warnRows == 0 {
		if advice := rowsAdvice(s.key, s.piece); errors.Is(err, errTooLong) {
			return withAdvice(err, advice)
		} else if advice != "" && err == nil {
			s.warnf(warnRows, line, "each member of the document is taken as a key, which --rows . confirms%s", advice)
		}
	}
	if err != nil {
		return err
	}
	if value, err = s.text.of(value); err != nil {
		return s.errorf(line, "%w", err)
	}
	s.checkSpaces(line, s.key)
	return s.emit(line, s.key, value)
}
