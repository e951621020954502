package input

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// headSize is how much of an input the guesses about it rest on.
const headSize = 64 << 10

// peek returns the start of r, and a reader that still begins there. A read
// error comes up again when the parser reaches it, and so gets a line number.
func peek(r io.Reader, size int) (head []byte, all io.Reader) {
	head = make([]byte, size)
	for n := 0; n < len(head); {
		m, err := r.Read(head[n:])
		if n += m; err != nil {
			return head[:n], io.MultiReader(bytes.NewReader(head[:n]), failingReader{err})
		}
	}
	return head, io.MultiReader(bytes.NewReader(head), r)
}

type failingReader struct{ err error }

func (f failingReader) Read([]byte) (int, error) { return 0, f.err }

// A charset turns bytes into UTF-8.
type charset struct {
	name    string
	decoder func() transform.Transformer // nil if there is nothing to convert
	// replaces is set if the decoder writes U+FFFD for what it cannot read.
	replaces bool
}

var (
	binaryCharset  = &charset{name: "binary"}
	utf8Charset    = &charset{name: "UTF-8"}
	utf16LECharset = &charset{name: "UTF-16LE", decoder: func() transform.Transformer { return utf16Decoder{} }}
	utf16BECharset = &charset{name: "UTF-16BE", decoder: func() transform.Transformer { return utf16Decoder{bigEndian: true} }}
	utf32LECharset = foreignCharset("UTF-32LE", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM))
	utf32BECharset = foreignCharset("UTF-32BE", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM))
)

func foreignCharset(name string, e encoding.Encoding) *charset {
	if m, ok := e.(*charmap.Charmap); ok {
		page := newCodePage(m)
		return &charset{name, func() transform.Transformer { return page }, true}
	}
	return &charset{name, func() transform.Transformer { return e.NewDecoder() }, true}
}

// UTF-32LE comes first because its mark starts with that of UTF-16LE.
var byteOrderMarks = []struct {
	mark    string
	charset *charset
}{
	{"\xff\xfe\x00\x00", utf32LECharset},
	{"\x00\x00\xfe\xff", utf32BECharset},
	{"\xff\xfe", utf16LECharset},
	{"\xfe\xff", utf16BECharset},
	{"\xef\xbb\xbf", utf8Charset},
}

func lookupCharset(name string) (*charset, error) {
	switch strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name)) {
	case "", "utf8":
		return utf8Charset, nil
	case "binary":
		return binaryCharset, nil
	case "utf16", "utf16le":
		return utf16LECharset, nil
	case "utf16be":
		return utf16BECharset, nil
	case "utf32", "utf32le":
		return utf32LECharset, nil
	case "utf32be":
		return utf32BECharset, nil
	}
	// IANA goes first: on the web, "latin1" means windows-1252.
	for _, alias := range []string{name, strings.ReplaceAll(name, "-", "")} {
		if e, err := ianaindex.IANA.Encoding(alias); err == nil && e != nil {
			return foreignCharset(name, e), nil
		}
	}
	if e, err := htmlindex.Get(name); err == nil && e != encoding.Replacement {
		return foreignCharset(name, e), nil
	}
	return nil, fmt.Errorf("unknown encoding %q; give a name such as windows-1252, shift_jis, utf-16le or binary", name)
}

// decode converts r, which starts with head, to UTF-8. A byte-order mark
// outranks any named encoding but binary.
func decode(r io.Reader, head []byte, name string) (io.Reader, *charset, error) {
	cs, err := lookupCharset(name)
	if err != nil || cs == binaryCharset {
		return r, cs, err
	}
	marked := false
	for _, m := range byteOrderMarks {
		if marked = bytes.HasPrefix(head, []byte(m.mark)); marked {
			cs = m.charset
			if _, err := io.CopyN(io.Discard, r, int64(len(m.mark))); err != nil {
				return nil, nil, err
			}
			break
		}
	}
	if name == "" && !marked && (unmarkedUTF16(head) != "" || isBinary(head)) {
		return nil, nil, errNotText
	}
	if cs.decoder != nil {
		r = transform.NewReader(bufio.NewReaderSize(r, headSize), cs.decoder())
	}
	return r, cs, nil
}

var errNotText = errors.New("this is binary data of an unknown kind, or UTF-16 or UTF-32 with no byte-order mark")
