package input

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Package json checks the syntax, and the code here takes checked text apart.
// Unmarshal would lose the order of members, keep only one of two with the same
// name, and replace a broken character in silence.

const jsonSpace = " \t\r\n"

func isJSONSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

// A jsonExtent finds the end of a value, a byte at a time.
type jsonExtent struct {
	depth             int
	inString, escaped bool
}

// takes reports whether c belongs to the value.
func (e *jsonExtent) takes(c byte) bool {
	switch {
	case e.escaped:
		e.escaped = false
	case e.inString:
		e.inString, e.escaped = c != '"', c == '\\'
	case c == '"':
		e.inString = true
	case c == '{' || c == '[':
		e.depth++
	case e.depth == 0:
		return c != ',' && c != ':' && c != '}' && c != ']' && !isJSONSpace(c)
	case c == '}' || c == ']':
		e.depth--
	}
	return true
}

// closedBy reports whether c, which was taken last, ended an object or an array.
func (e *jsonExtent) closedBy(c byte) bool {
	return e.depth == 0 && !e.inString && (c == '}' || c == ']')
}

// checkJSON refuses text, which starts on line, unless it is one JSON value.
func (p *parser) checkJSON(line int64, text []byte) error {
	if len(text) > maxDepth {
		var extent jsonExtent
		for _, c := range text {
			if extent.takes(c); extent.depth > maxDepth {
				return p.tooDeep(line)
			}
		}
	}
	if json.Valid(text) {
		return nil
	}
	return p.syntaxError(line, text, json.Unmarshal(text, new(json.RawMessage)))
}

func (p *parser) tooDeep(line int64) error {
	return p.errorf(line, "the JSON nests more than %d levels deep", maxDepth)
}

// checkJSONStart refuses text, which is cut short, if it is wrong even so.
func (p *parser) checkJSONStart(line int64, text []byte) error {
	err := json.Unmarshal(text, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok && syntax.Offset < int64(len(text)) {
		return p.syntaxError(line, text, err)
	}
	return nil
}

func (p *parser) syntaxError(line int64, text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := text[:max(syntax.Offset-1, 0)]
		line += int64(max(bytes.Count(before, []byte("\n")), bytes.Count(before, []byte("\r"))))
	}
	return p.errorf(line, "bad JSON: %w", err)
}

// jsonMembers yields the name and the value, as written, of each member of a
// checked object.
func jsonMembers(object []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(name, value []byte) bool) {
		for rest := object[1:]; ; {
			var name, value []byte
			if name, rest = cutJSON(rest); len(name) == 0 {
				return
			}
			if value, rest = cutJSON(rest); !yield(name, value) {
				return
			}
		}
	}
}

// cutJSON returns the first value in text, past any separators.
func cutJSON(text []byte) (value, rest []byte) {
	for len(text) > 0 && (text[0] == ',' || text[0] == ':' || isJSONSpace(text[0])) {
		text = text[1:]
	}
	var extent jsonExtent
	end := 0
	for end < len(text) && extent.takes(text[end]) {
		end++
	}
	return text[:end], text[end:]
}

// jsonText is scratch space for the bytes that JSON values stand for.
type jsonText struct{ buf []byte }

func (t *jsonText) reset() { t.buf = t.buf[:0] }

// of returns the content of a string, and any other checked value as written,
// less the space between its tokens. The result is valid until reset, or until
// value changes.
func (t *jsonText) of(value []byte) (text []byte, err error) {
	start := len(t.buf)
	switch value[0] {
	case '"':
		if value = value[1 : len(value)-1]; bytes.IndexByte(value, '\\') < 0 {
			return value, nil
		}
		err = t.unescape(value)
	case '{', '[':
		compact := bytes.NewBuffer(t.buf)
		err = json.Compact(compact, value)
		t.buf = compact.Bytes()
	default:
		return value, nil
	}
	return t.buf[start:], err
}

func (t *jsonText) unescape(s []byte) error {
	for {
		plain, escape, found := bytes.Cut(s, []byte(`\`))
		if t.buf = append(t.buf, plain...); !found {
			return nil
		}
		if i := strings.IndexByte(`"\/bfnrt`, escape[0]); i >= 0 {
			t.buf, s = append(t.buf, "\"\\/\b\f\n\r\t"[i]), escape[1:]
			continue
		}
		r := hexRune(escape[1:5])
		if s = escape[5:]; utf16.IsSurrogate(r) {
			var low rune
			if bytes.HasPrefix(s, []byte(`\u`)) {
				low, s = hexRune(s[2:6]), s[6:]
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return fmt.Errorf(`\%s is half of a surrogate pair; give bytes that are not text as key_base64 or value_base64`, escape[:5])
			}
		}
		t.buf = utf8.AppendRune(t.buf, r)
	}
}

func hexRune(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits), 16, 16) // checked as JSON
	return rune(n)
}
