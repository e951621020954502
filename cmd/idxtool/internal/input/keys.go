package input

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/hashidx/hashidx/index"
)

// Keys yields each line of r, empty ones too, valid until the loop body returns.
// Unlike a [Reader] it detects only a byte-order mark, and so never reads ahead
// of a person who types or a program that waits for an answer.
func Keys(r io.Reader) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		in := bufio.NewReader(r)
		head, err := markPrefix(in)
		if len(head) == 0 && errors.Is(err, io.EOF) {
			return
		}
		var text io.Reader
		if ignoreEOF(err) == nil {
			text, _, err = decode(in, head, utf8Charset.name)
		}
		// A key in hexadecimal takes two bytes for one.
		for lines := (lineReader{r: text, limit: 2 * index.MaxKeySize}); err == nil; {
			var line []byte
			if line, err = lines.next(); errors.Is(err, errTooLong) {
				err = fmt.Errorf("standard input:%d: the line is longer than any key", lines.number+1)
			} else if err == nil && !yield(trimMarks(line), nil) {
				return
			}
		}
		if ignoreEOF(err) != nil {
			yield(nil, err)
		}
	}
}

// markPrefix peeks for as long as the bytes might be the start of a mark.
func markPrefix(in *bufio.Reader) (head []byte, err error) {
	for open := true; open && err == nil; {
		head, err = in.Peek(len(head) + 1)
		open = false
		for _, m := range byteOrderMarks {
			open = open || len(head) < len(m.mark) && strings.HasPrefix(m.mark, string(head))
		}
	}
	return head, err
}
