package input

import (
	"bytes"
	"errors"
	"io"
	"unicode/utf8"
)

const readSize = 256 << 10

// errTooLong is part of a sentence, which readError completes.
var errTooLong = errors.New("longer than")

// A lineReader splits at LF, CRLF and CR. It does not copy or allocate for a
// line, and keeps the terminator at hand for a quoted cell.
type lineReader struct {
	r     io.Reader
	limit int
	err   error // from r, held back until buf is used up

	buf []byte
	pos int // where the next line starts
	// lf and cr are where the search for each goes on: buf has none from pos
	// up to there. So a file without one of them is searched for it only once.
	lf, cr int

	// The lines of buf that end by checked have been tested for UTF-8 together.
	checked int
	allUTF8 bool

	number int64  // of the last line returned
	start  int    // where it is in buf
	ending []byte // its terminator, empty at the end of the input
}

// next returns a line, valid until the next call, or io.EOF.
func (l *lineReader) next() ([]byte, error) {
	for {
		l.lf = l.find('\n', l.lf)
		l.cr = l.find('\r', l.cr)
		end := min(l.lf, l.cr)
		after := end + 1
		switch {
		case end-l.pos > l.limit:
			return nil, errTooLong
		case end == l.cr && after >= len(l.buf) && l.err == nil:
			l.fill() // no terminator yet, or a CR that an LF may follow
			continue
		case end == len(l.buf):
			if l.pos == end || !errors.Is(l.err, io.EOF) {
				return nil, l.err
			}
			after = end
		case after == l.lf && after < len(l.buf):
			after++
		}
		line := l.buf[l.pos:end]
		l.start, l.ending, l.pos = l.pos, l.buf[end:after], after
		l.number++
		return line, nil
	}
}

// isUTF8 reports whether the last line is, along with the lines near it. Testing them
// together takes a fraction of the time.
func (l *lineReader) isUTF8() bool {
	if l.pos > l.checked {
		l.checked = l.pos + bytes.LastIndexAny(l.buf[l.pos:], "\r\n") + 1
		l.allUTF8 = utf8.Valid(l.buf[l.start:l.checked])
	}
	return l.allUTF8
}

// fromLast gives up the input, from the start of the last line returned.
func (l *lineReader) fromLast() io.Reader {
	rest := l.r
	if l.err != nil {
		rest = failingReader{l.err}
	}
	return io.MultiReader(bytes.NewReader(l.buf[l.start:]), rest)
}

const byteOrderMark = "\ufeff"

// trimMarks drops the byte-order marks that joining files leaves at the start of a line.
func trimMarks(line []byte) []byte {
	for len(line) >= len(byteOrderMark) && string(line[:len(byteOrderMark)]) == byteOrderMark {
		line = line[len(byteOrderMark):]
	}
	return line
}

// find returns the offset of the next c, or len(l.buf).
func (l *lineReader) find(c byte, from int) int {
	if from >= l.pos && (from == len(l.buf) || l.buf[from] == c) {
		return from
	}
	from = max(from, l.pos)
	if i := bytes.IndexByte(l.buf[from:], c); i >= 0 {
		return from + i
	}
	return len(l.buf)
}

func (l *lineReader) fill() {
	if l.pos > 0 {
		l.buf = l.buf[:copy(l.buf, l.buf[l.pos:])]
		l.lf, l.cr, l.checked, l.pos = l.lf-l.pos, l.cr-l.pos, 0, 0
	}
	if len(l.buf) == cap(l.buf) {
		more := max(readSize, min(len(l.buf), l.limit-len(l.buf)+readSize))
		l.buf = append(make([]byte, 0, len(l.buf)+more), l.buf...)
	}
	n, err := l.r.Read(l.buf[len(l.buf):cap(l.buf)])
	l.buf, l.err = l.buf[:len(l.buf)+n], err
}
