package input

import (
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

// codePage decodes an encoding of one byte a character. WHATWG takes the unassigned
// bytes from 0x80 to 0x9F for control characters, which charmap does not.
type codePage struct {
	transform.NopResetter
	runes [256]rune
}

func newCodePage(m *charmap.Charmap) *codePage {
	page := new(codePage)
	for b := range page.runes {
		if page.runes[b] = m.DecodeByte(byte(b)); page.runes[b] == utf8.RuneError && b >= 0x80 && b <= 0x9F {
			page.runes[b] = rune(b)
		}
	}
	return page
}

func (page *codePage) Transform(dst, src []byte, _ bool) (written, read int, err error) {
	for i, b := range src {
		r := page.runes[b]
		if len(dst)-written < utf8.UTFMax && len(dst)-written < utf8.RuneLen(r) {
			return written, i, transform.ErrShortDst
		}
		written += utf8.EncodeRune(dst[written:], r)
	}
	return written, len(src), nil
}
