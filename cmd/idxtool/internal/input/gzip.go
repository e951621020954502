package input

import (
	"bufio"
	"compress/gzip"
	"errors"
	"io"
)

// gzipReader reads gzip members to the end of the input. As gzip -d does, it allows
// zeros after the last, which tape and dd add.
type gzipReader struct {
	source *bufio.Reader
	member *gzip.Reader
	err    error
}

func openGzip(_ *parser, r io.Reader, inner func(io.Reader) error) error {
	source := bufio.NewReaderSize(r, headSize)
	member, err := gzip.NewReader(source)
	if err != nil {
		return err
	}
	return inner(&gzipReader{source: source, member: member})
}

func (z *gzipReader) Read(p []byte) (n int, err error) {
	for n == 0 && len(p) > 0 && z.err == nil {
		z.member.Multistream(false)
		if n, z.err = z.member.Read(p); errors.Is(z.err, io.EOF) {
			z.err = z.nextMember()
		}
	}
	return n, z.err
}

// nextMember returns io.EOF if there is none.
func (z *gzipReader) nextMember() error {
	if next, err := z.source.Peek(1); err != nil {
		return err
	} else if next[0] != 0 {
		return z.member.Reset(z.source)
	}
	return skipZeros(z.source, gzip.ErrHeader)
}
