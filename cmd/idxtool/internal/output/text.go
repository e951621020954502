// Package output writes entries in the dump formats, and data and figures in a
// form that is safe and easy for people to read.
package output

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const quoteLimit = 80

// Quote returns data as it should appear in a message: in quotes, escaped, and
// cut short if it is long.
func Quote[T string | []byte](data T) string {
	if len(data) <= quoteLimit {
		return strconv.Quote(string(data))
	}
	end := quoteLimit
	for end > quoteLimit-utf8.UTFMax && !utf8.RuneStart(data[end]) {
		end--
	}
	return strconv.Quote(string(data[:end])) + "..."
}

// isControl reports whether a terminal might obey r instead of showing it.
func isControl(r rune) bool {
	return unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.Is(unicode.Bidi_Control, r)
}

// isPrintableASCII tests eight bytes at a time. Subtracting a space sets the top bit of a
// control character, and adding one sets that of DEL. A carry comes only from a byte that fails.
func isPrintableASCII(text []byte) bool {
	const ones = 0x0101010101010101
	if len(text) < 8 {
		return !slices.ContainsFunc(text, func(c byte) bool { return c < ' ' || c > '~' })
	}
	word := binary.LittleEndian.Uint64(text[len(text)-8:])
	bad := (word - ' '*ones) | (word + ones)
	for ; len(text) > 8; text = text[8:] {
		word = binary.LittleEndian.Uint64(text)
		bad |= (word - ' '*ones) | (word + ones)
	}
	return bad&(0x80*ones) == 0
}

// AppendEscaped appends data with a Go escape in place of each control
// character that is not in keep, and of each byte that is not UTF-8.
func AppendEscaped(dst, data []byte, keep string) []byte {
	for len(data) > 0 {
		r, size := utf8.DecodeRune(data)
		if r == utf8.RuneError && size == 1 || isControl(r) && !strings.ContainsRune(keep, r) {
			quoted := strconv.Quote(string(data[:size]))
			dst = append(dst, quoted[1:len(quoted)-1]...)
		} else {
			dst = append(dst, data[:size]...)
		}
		data = data[size:]
	}
	return dst
}

// Escape makes a message safe for a terminal. It keeps newlines and tabs.
func Escape(message string) string { return string(AppendEscaped(nil, []byte(message), "\n\t")) }

// Number returns n, which is not negative, with commas between the thousands.
func Number(n int64) string {
	s := strconv.FormatInt(n, 10)
	for i := len(s) - 3; i > 0; i -= 3 {
		s = s[:i] + "," + s[i:]
	}
	return s
}

// Count returns n with a noun, such as "1 key" or "2,000 keys".
func Count(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return Number(n) + " " + noun
}

// Size returns a number of bytes in the largest binary unit that fits.
func Size(n int64) string {
	if n < 1<<10 {
		return Count(n, "byte")
	}
	size, units := float64(n)/(1<<10), "KMGTPE"
	for size >= 1<<10 {
		size, units = size/(1<<10), units[1:]
	}
	return fmt.Sprintf("%s %ciB", strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0"), units[0])
}
