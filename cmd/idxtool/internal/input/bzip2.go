package input

import (
	"bufio"
	"compress/bzip2"
	"errors"
	"io"
	"strings"
)

// startsBzip2 wants the magic of the first block too, since "BZh" alone could be a key.
func startsBzip2(head []byte) bool {
	return len(head) > 4 && string(head[:3]) == "BZh" && '1' <= head[3] && head[3] <= '9' &&
		startsWith("1AY&SY", "\x17rE8P")(head[4:])
}

// errAfterBzip2 is what package bzip2 says when a stream has ended, its checksum is right,
// and the next two bytes do not start another.
const errAfterBzip2 = bzip2.StructuralError("bad magic value in continuation file")

// bzip2Reader allows zeros after the last stream, which bsdtar adds in a pipe.
type bzip2Reader struct {
	source  *byteTrail
	streams io.Reader
	err     error
}

func openBzip2(_ *parser, r io.Reader, inner func(io.Reader) error) error {
	// Two more zeros make padding of any length, or none, end in the same way.
	source := &byteTrail{Reader: bufio.NewReaderSize(io.MultiReader(r, strings.NewReader("\x00\x00")), headSize)}
	return inner(&bzip2Reader{source: source, streams: bzip2.NewReader(source)})
}

func (z *bzip2Reader) Read(p []byte) (n int, err error) {
	if z.err == nil {
		if n, z.err = z.streams.Read(p); errors.Is(z.err, errAfterBzip2) && z.source.last == 0 {
			z.err = skipZeros(z.source.Reader, z.err)
		}
	}
	return n, z.err
}

// A byteTrail remembers the last two bytes that were read from it.
type byteTrail struct {
	*bufio.Reader
	last uint16
}

func (t *byteTrail) ReadByte() (byte, error) {
	c, err := t.Reader.ReadByte()
	t.last = t.last<<8 | uint16(c)
	return c, err
}
