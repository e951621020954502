package input

import (
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/transform"
)

// utf16Decoder differs from that of x/text in one way. It turns a broken
// character into a byte that UTF-8 never has, so that the line is refused,
// and not into U+FFFD, which a sound file may hold too.
type utf16Decoder struct {
	transform.NopResetter
	bigEndian bool
}

func (d utf16Decoder) Transform(dst, src []byte, atEOF bool) (nDst, nSrc int, err error) {
	for nSrc < len(src) {
		if len(dst)-nDst < utf8.UTFMax {
			return nDst, nSrc, transform.ErrShortDst
		}
		if len(src)-nSrc < 4 && !atEOF {
			return nDst, nSrc, transform.ErrShortSrc
		}
		r, size := d.next(src[nSrc:])
		nSrc += size
		if r < 0 {
			dst[nDst] = 0xff
			nDst++
		} else {
			nDst += utf8.EncodeRune(dst[nDst:], r)
		}
	}
	return nDst, nSrc, nil
}

// next returns the first character of src, or -1 if it is broken.
func (d utf16Decoder) next(src []byte) (r rune, size int) {
	if len(src) < 2 {
		return -1, len(src)
	}
	if r = d.unit(src); !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(src) >= 4 {
		if r = utf16.DecodeRune(r, d.unit(src[2:])); r != utf8.RuneError {
			return r, 4
		}
	}
	return -1, 2
}

func (d utf16Decoder) unit(b []byte) rune {
	if d.bigEndian {
		return rune(b[0])<<8 | rune(b[1])
	}
	return rune(b[1])<<8 | rune(b[0])
}

// unmarkedUTF16 names the encoding if head looks like UTF-16, which would
// otherwise pass for UTF-8 with a NUL beside each letter. Whatever the script,
// the line ends give it away: each has its NUL, and on the same side.
func unmarkedUTF16(head []byte) string {
	for _, d := range []utf16Decoder{{}, {bigEndian: true}} {
		var ends, strays, narrow int
		for i := 0; i+1 < len(head); i += 2 {
			switch u := d.unit(head[i:]); {
			case u == '\n' || u == '\r':
				ends++
			case head[i] == '\n' || head[i+1] == '\n':
				strays++
			case u < 0x100:
				narrow++
			}
		}
		if len(head)%2 == 0 && (ends > 1+strays || narrow > 1 && narrow > len(head)/4) {
			if d.bigEndian {
				return "utf-16be"
			}
			return "utf-16le"
		}
	}
	return ""
}
