package input

import (
	"bytes"
	"errors"
	"io"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var jsonStart = lazy.Regexp(`^\s*(\{\s*["}]|\[\s*([{\]]|["\[].*[,\]]\s*$|$))`)

func (p *parser) claimsJSON() bool {
	return p.Delimiter == "" && jsonStart().Match(bytes.Join(p.sampleLines(sampleRows), nil))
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
			return s.refuse(badObject, line, "text follows the end of the JSON")
		case open != '[' && open != '{':
			return s.refuse(badObject, line, "expected a JSON object or an array of objects").try(s.firstBracket()...)
		case s.Rows != "" && s.Rows != wholeDocument:
			err = s.wrapped()
		case open == '{' && objectsAreRows:
			err = s.row()
		case open == '{' && n > 0:
			return s.refuse(badObject, line, "a second JSON document starts here").try(oneOf("format", JSONL)...)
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

// firstBracket proposes to start at the first line that could open a document.
func (p *parser) firstBracket() []change {
	for s := p.sampler(); ; {
		line, err := s.nextLine()
		if err != nil {
			return nil
		} else if line[0] == '{' || line[0] == '[' {
			return []change{skipping(s.lines.number - 1)}
		}
	}
}

// rows reads an array of objects, or an object that maps keys to values.
func (s *jsonStream) rows(open byte) error {
	if open == '[' {
		return s.each(']', s.row)
	}
	if s.choseColumns() || s.WholeRow {
		return s.refuse(badObject, s.line, "this JSON object maps keys to values, and has no columns or rows for --key, --value or --whole-row").
			try(oneOf("format", JSONL)...)
	}
	return s.each('}', s.member)
}

func (s *jsonStream) row() error {
	line, object, err := s.value()
	if err != nil {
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
	if err != nil {
		return err
	}
	// A wrapper has few members, so there is no need to search those of a long map.
	if s.Rows == "" && s.summary.Rows < sampleRows && !s.doubted(nestedRows) {
		if path := longestArray(s.key, value); path != "" {
			s.doubt(nestedRows, line, "each member of the document is taken as a key, but it has an array of objects at %s", output.Quote(path)).
				try(change{"rows": path})
		}
	}
	if value, err = s.text.of(value); err != nil {
		return s.errorf(line, "%w", err)
	}
	s.checkSpaces(line, s.key)
	s.deadline = 0 // an earlier document may have had rows
	return s.emit(line, s.key, value)
}
