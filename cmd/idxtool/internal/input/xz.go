package input

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/ulikunitz/xz"
	"github.com/ulikunitz/xz/lzma"
)

func openXZ(_ *parser, r io.Reader, inner func(io.Reader) error) error {
	guard := &xzGuard{in: bufio.NewReaderSize(r, headSize)}
	guard.next = guard.stream
	z, err := xz.ReaderConfig{DictCap: lzma.MinDictCap}.NewReader(bufio.NewReaderSize(guard, headSize))
	if err != nil {
		return err
	}
	return inner(z)
}

// An xzGuard follows the framing of xz on its way to the decoder, which would
// allocate any window that a block asks for, and takes a file that is cut between
// blocks for a whole one. The decoder checks all the rest.
//
//	stream = header(12) block... 0 count (size size)... padding crc(4) footer(12)
//	block  = header chunk... 0 padding check
type xzGuard struct {
	in   *bufio.Reader
	next func() (int, error) // measures the next piece, and sets the step after it
	left int                 // of the current piece
	err  error

	offset    int64  // padding goes to a multiple of four
	checkSize int    // of each block in this stream
	numbers   uint64 // left in the index
}

func (g *xzGuard) Read(p []byte) (n int, err error) {
	if g.left == 0 && g.err == nil {
		g.left, g.err = g.next()
	}
	if g.err != nil {
		return 0, g.err
	}
	n, err = g.in.Read(p[:min(len(p), g.left)])
	g.left, g.offset = g.left-n, g.offset+int64(n)
	return n, cutShort(err)
}

// cutShort is for a place where the input may not end.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// peek may ask for 12 bytes anywhere inside a stream, as the footer is yet to come.
func (g *xzGuard) peek(n int) ([]byte, error) {
	b, err := g.in.Peek(n)
	return b, cutShort(err)
}

func (g *xzGuard) padding(after int) int { return int(-(g.offset + int64(after)) & 3) }

func (g *xzGuard) stream() (int, error) {
	if b, err := g.in.Peek(1); err != nil || b[0] == 0 {
		return 4, err // the end, or padding between streams
	}
	header, err := g.peek(12)
	if err != nil {
		return 0, err
	}
	g.next, g.checkSize = g.block, 0
	if check := header[7] & 0xf; check > 0 {
		g.checkSize = 4 << ((check - 1) / 3)
	}
	return len(header), nil
}

func (g *xzGuard) block() (int, error) {
	b, err := g.peek(1)
	if err != nil {
		return 0, err
	} else if b[0] == 0 {
		g.next = g.count
		return 1, nil
	}
	header, err := g.peek(4 * (int(b[0]) + 1))
	if err != nil {
		return 0, err
	}
	flags, filter := header[1], header[2:]
	for sizes := flags>>7 + flags>>6&1; sizes > 0; sizes-- {
		_, n := binary.Uvarint(filter)
		filter = filter[max(n, 0):]
	}
	const lzma2 = "\x21\x01"
	if flags&3 != 0 || len(filter) < 3 || string(filter[:2]) != lzma2 {
		return 0, layerError{errors.New("the xz data is damaged, or has a filter besides LZMA2; pipe it through xz -dc")}
	}
	window, err := lzma.DecodeDictCap(filter[2])
	if window > maxWindow {
		err = windowTooLarge("xz", "xz -dc")
	}
	g.next = g.chunk
	return len(header), err
}

func (g *xzGuard) chunk() (int, error) {
	b, err := g.peek(5)
	switch {
	case err != nil:
		return 0, err
	case b[0] == 0:
		g.next = g.block
		return 1 + g.padding(1) + g.checkSize, nil
	case b[0] < 0x80: // stored
		return 3 + int(binary.BigEndian.Uint16(b[1:])) + 1, nil
	case b[0] < 0xc0:
		return 5 + int(binary.BigEndian.Uint16(b[3:])) + 1, nil
	}
	return 6 + int(binary.BigEndian.Uint16(b[3:])) + 1, nil // with a byte of properties
}

func (g *xzGuard) count() (int, error) {
	blocks, n, err := g.number()
	g.next, g.numbers = g.index, 2*blocks
	return n, err
}

func (g *xzGuard) index() (int, error) {
	if g.numbers == 0 {
		g.next = g.stream
		return g.padding(0) + 4 + 12, nil
	}
	g.numbers--
	_, n, err := g.number()
	return n, err
}

func (g *xzGuard) number() (value uint64, size int, err error) {
	b, err := g.peek(binary.MaxVarintLen64)
	if value, size = binary.Uvarint(b); err == nil && size <= 0 {
		err = errors.New("bad number in the index")
	}
	return value, size, err
}
