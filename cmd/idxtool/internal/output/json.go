package output

import (
	"encoding/base64"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// AppendJSON appends text, which must be UTF-8, as a JSON string. Unlike
// package json it escapes every control character, so the result is safe on a
// terminal, and it leaves <, > and & alone.
func AppendJSON(dst, text []byte) []byte {
	dst = append(dst, '"')
	plain := 0 // where the bytes that are yet to be copied start
	for i := 0; i < len(text); {
		if c := text[i]; ' ' <= c && c <= '~' && c != '"' && c != '\\' {
			i++
			continue
		}
		r, size := utf8.DecodeRune(text[i:])
		if short := strings.IndexRune("\"\\\n\r\t", r); short >= 0 {
			dst, plain = append(append(dst, text[plain:i]...), '\\', `"\nrt`[short]), i+size
		} else if isControl(r) {
			dst, plain = fmt.Appendf(append(dst, text[plain:i]...), `\u%04x`, r), i+size
		}
		i += size
	}
	return append(append(dst, text[plain:]...), '"')
}

func appendJSONLine(dst, key, value []byte, deadline time.Time) []byte {
	dst = appendMember(dst, `{"key`, key)
	dst = appendMember(dst, `,"value`, value)
	if !deadline.IsZero() {
		dst = deadline.UTC().AppendFormat(append(dst, `,"expires":`...), `"2006-01-02T15:04:05.000Z"`)
	}
	return append(dst, '}')
}

func appendMember(dst []byte, opening string, data []byte) []byte {
	dst = append(dst, opening...)
	if utf8.Valid(data) {
		return AppendJSON(append(dst, `":`...), data)
	}
	return append(base64.StdEncoding.AppendEncode(append(dst, `_base64":"`...), data), '"')
}
