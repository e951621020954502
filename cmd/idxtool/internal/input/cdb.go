package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var errCDBSyntax = errors.New("expected +klen,vlen:key->value and a newline, as cdb -d prints, with the lengths in bytes")

// A cdbReader reads a cdb file, or the text that cdb -d prints. Its first
// error sticks, and turns later calls into nothing.
type cdbReader struct {
	*bufio.Reader
	err error
}

var cdbStart = lazy.Regexp(`^\+\d+,\d+:`)

func (p *parser) claimsCDB() bool { return cdbStart().Match(p.head) }

// startCDB takes the form of the input: text or file.
func (p *parser) startCDB(form string) error {
	p.summary.Format, p.summary.Encoding = CDB, form
	if p.choseColumns() || p.WholeRow || p.Rows != "" {
		return p.errorf(1, "cdb has no columns or rows for --key, --value, --whole-row or --rows to choose")
	}
	return nil
}

func (p *parser) parseCDB() error {
	if p.charset != nil {
		return p.errorf(1, "this is cdb text with a byte-order mark or in another encoding, "+
			"so its lengths may be wrong; save the output of cdb -d as it is")
	}
	if err := p.startCDB("text"); err != nil {
		return err
	}
	in := &cdbReader{Reader: bufio.NewReaderSize(p.text, readSize)}
	var key, value []byte
	ended := false // by an empty line, after the last record
	for line := int64(1); ; line++ {
		next, err := in.Peek(1)
		switch {
		case errors.Is(err, io.EOF):
			if !ended {
				return p.errorf(line, "the empty line that ends cdb text is missing, so the input was cut short; if it is whole, add that line")
			}
			return nil
		case err != nil:
			return p.readError(line, err)
		case next[0] == output.FailedLine[0]:
			if text, _ := in.Peek(len(output.FailedLine) - 1); output.IsFailedLine(text) { // fewer bytes are bad syntax
				return p.readError(line, errFailedDump)
			}
			return p.readError(line, errCDBSyntax)
		}
		if ended = next[0] == '\n' || next[0] == '\r'; !ended {
			in.expect("+")
			keyLen, valueLen := in.length(',', p.MaxRecord), in.length(':', p.MaxRecord)
			key = in.take(key, keyLen)
			in.expect("->")
			value = in.take(value, valueLen)
		}
		in.endLine()
		if errors.Is(in.err, io.EOF) {
			return p.errorf(line, "the input ends inside a record")
		} else if in.err != nil {
			return p.readError(line, in.err)
		}
		if !ended {
			if err := p.emit(line, key, value); err != nil {
				return err
			}
			line += int64(bytes.Count(key, []byte("\n")) + bytes.Count(value, []byte("\n")))
		}
	}
}

func (in *cdbReader) byte() (c byte) {
	if in.err == nil {
		c, in.err = in.ReadByte()
	}
	return c
}

func (in *cdbReader) fail(err error) {
	if in.err == nil {
		in.err = err
	}
}

func (in *cdbReader) expect(text string) {
	for i := range len(text) {
		if in.byte() != text[i] {
			in.fail(errCDBSyntax)
		}
	}
}

// endLine takes LF, CRLF or the end of the input.
func (in *cdbReader) endLine() {
	if in.err != nil {
		return
	}
	c := in.byte()
	if c == '\r' {
		c = in.byte()
	}
	if errors.Is(in.err, io.EOF) {
		in.err = nil
	} else if c != '\n' {
		in.fail(errCDBSyntax)
	}
}

// length reads a decimal number and the byte that ends it.
func (in *cdbReader) length(end byte, limit int) int {
	n := int64(0)
	for digits := 0; in.err == nil; digits++ {
		switch c := in.byte(); {
		case c == end && digits > 0:
			return int(n)
		case c < '0' || c > '9':
			in.fail(errCDBSyntax)
		default:
			if n = 10*n + int64(c-'0'); n > int64(limit) {
				in.fail(errTooLong)
			}
		}
	}
	return 0
}

// take reads n bytes into buf, which grows only as they arrive.
func (in *cdbReader) take(buf []byte, n int) []byte {
	for buf = buf[:0]; len(buf) < n && in.err == nil; {
		more := min(n-len(buf), max(len(buf), readSize))
		buf = slices.Grow(buf, more)
		more, in.err = in.Read(buf[len(buf) : len(buf)+more])
		if more > 0 && errors.Is(in.err, io.EOF) {
			in.err = nil // the next read meets it again
		}
		buf = buf[:len(buf)+more]
	}
	return buf
}
