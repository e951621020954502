package static

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Reopener is an io.ReaderAt that has a name, and a successor for Reload.
type Reopener interface {
	io.ReaderAt
	Name() string
	// Reopen returns the file that now has the name, or itself if nothing has changed.
	Reopen(ctx context.Context) (r Reopener, size int64, err error)
}

// FirstRead is how much opening reads. It has the checksums and the directory of most files.
const FirstRead = 64 << 10

// reader is a file that is not mapped.
type reader struct {
	io.ReaderAt
	// start is the first read, which came with the header. It is dropped if it may be wrong.
	start atomic.Pointer[[]byte]
}

// readView opens a file through r, with one read.
func readView(r io.ReaderAt, size int64, opts Options) (*view, error) {
	v := &view{View: mapped.NewView("", nil), reader: &reader{ReaderAt: r}, last: new([8]byte)}
	if named, ok := r.(Reopener); ok {
		v.Path = named.Name()
	}
	start, err := v.raw(0, min(uint64(size), FirstRead, opts.CacheBytes/8))
	if err != nil {
		return nil, err
	}
	v.reader.start.Store(&start)
	if err := v.readWholeLayout(v.reader, uint64(size), start); err != nil {
		return nil, err
	}
	v.source = newCache(v, opts.CacheBytes-uint64(len(start)), 0)
	v.streak.forever()
	return v, nil
}

// ReadAt spares a read for what came with the header.
func (r *reader) ReadAt(p []byte, offset int64) (int, error) {
	if start := r.start.Load(); start != nil && offset+int64(len(p)) <= int64(len(*start)) {
		return copy(p, (*start)[offset:]), nil
	}
	return r.ReaderAt.ReadAt(p, offset)
}

// raw returns any range of the file as it is now, unchecked.
func (v *view) raw(from, to uint64) ([]byte, error) {
	if v.reader == nil {
		return v.Data[from:to], nil
	}
	return readFull(v.reader.ReaderAt, from, to)
}

func readFull(r io.ReaderAt, from, to uint64) ([]byte, error) {
	if to-from > math.MaxInt32 { // which no record needs, and a false size could ask for
		return nil, fmt.Errorf("%w: a read of %d bytes", errs.ErrTooLarge, to-from)
	}
	b := make([]byte, to-from)
	switch n, err := r.ReadAt(b, int64(from)); {
	case n == len(b) && (err == nil || errors.Is(err, io.EOF)):
		return b, nil
	case err == nil || err == io.EOF: // a wrapped one is some other failure, and comes back as itself
		return nil, io.ErrUnexpectedEOF
	default:
		return nil, err
	}
}

// load reads the blocks of a range, keeps those that are sound, and returns the part that
// is needed. Damage elsewhere is no concern of this read.
func (c *cache) load(s, needed span) ([]byte, error) {
	first, end := s.from/blockSize, (s.to-1)/blockSize+1
	sums, err := c.sumsOf(first, end)
	if err != nil {
		return nil, err
	}
	start, _ := c.blockRange(first)
	_, stop := c.blockRange(end - 1)
	data, err := readFull(c.reader, start, stop)
	if err != nil {
		return nil, err
	}
	for block := first; block < end; block++ {
		from, to := c.blockRange(block)
		b := data[from-start : to-start]
		if err := c.checkBytes(block, b, sums[4*(block-first):]); err == nil {
			if stop-start <= max(c.budget/2, 2*blockSize) { // or it would push out all else
				c.put(block, b)
			}
		} else if from < needed.to && needed.from < to {
			// The fault may have been on the way here, so the next call starts afresh.
			c.put(sumsID+c.sumOffset(block)/c.sumPiece(), nil)
			c.reader.start.Store(nil)
			return nil, cmp.Or(c.checkSameFile(), err)
		}
	}
	if needed == (span{}) {
		return nil, nil
	}
	return data[needed.from-start : needed.to-start], nil
}

// sumPiece is how much of the checksums is read and kept together.
func (c *cache) sumPiece() uint64 {
	if c.sumBytes <= min(wholeRegion/4, c.budget/8) {
		return c.sumBytes
	}
	return min(regionPiece, format.RoundUp(c.budget/32, 4))
}

// sumsOf returns the checksums of some blocks.
func (c *cache) sumsOf(first, end uint64) (sums []byte, err error) {
	if start := c.reader.start.Load(); start != nil && format.HeaderSize+c.sumOffset(end) <= uint64(len(*start)) {
		return (*start)[format.HeaderSize+c.sumOffset(first):], nil
	}
	size := c.sumPiece()
	for at, stop := c.sumOffset(first), c.sumOffset(end); at < stop; at = (at/size + 1) * size {
		piece, err := c.sumsPiece(at/size, size)
		if err != nil {
			return nil, err
		}
		sums = append(sums, piece[at%size:min(stop-at/size*size, size)]...)
	}
	return sums, nil
}

func (c *cache) sumsPiece(i, size uint64) ([]byte, error) {
	mu := &c.fetching[1+i%uint64(len(c.fetching)-1)]
	mu.Lock()
	defer mu.Unlock()
	if piece := c.get(sumsID + i); piece != nil {
		return piece, nil
	}
	piece, err := c.readSums(i*size, min((i+1)*size, c.sumBytes))
	if err == nil {
		c.put(sumsID+i, piece)
	}
	return piece, err
}

// readSums returns a range of the checksums. Those of another file would vouch for its
// blocks, and mix the two. The header has a CRC of them all; of a part, it can only
// tell that it is itself still there.
func (v *view) readSums(from, to uint64) ([]byte, error) {
	if to-from < v.sumBytes {
		part, err := v.raw(format.HeaderSize+from, format.HeaderSize+to)
		if err != nil {
			return nil, err
		}
		return part, v.checkSameFile()
	}
	for _, at := range [...]uint64{format.HeaderSize, v.bodyEnd} {
		if sums, err := v.raw(at, at+v.sumBytes); err != nil || format.Checksum(sums) == v.ChecksumsCRC {
			return sums, err
		}
	}
	return nil, cmp.Or(v.checkSameFile(), errs.Corrupt(v.Path, "checksums", format.HeaderSize, v.sumBytes, "checksum mismatch, in the copy too"))
}

// checkSameFile reads the header again, which covers every byte through the checksums.
func (v *view) checkSameFile() error {
	now, err := v.raw(0, format.HeaderSize)
	if raw := format.Encode(v.header); err == nil && (*format.RawHeader)(now).Intact() && string(now) != string(raw[:]) {
		err = errs.Named(v.Path, errs.ErrChanged)
	}
	return err
}
