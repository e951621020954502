package blockcache

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// usedSums returns how many bytes of the checksums belong to blocks. The rest are zeros, and are
// not fetched: a compressed file has room for the checksums of its records as they were.
func (f *File) usedSums() uint64 {
	_, end := f.Body.Blocks()
	return f.Body.SumOffset(end)
}

func (f *File) pieceSize() uint64 { return min(regionPiece, format.RoundUp(f.home.share/32, 4)) }

// pieceAt returns the range of piece i within either copy of the checksums.
func (f *File) pieceAt(i uint64) blocks.Span {
	return blocks.Span{From: i * f.pieceSize(), To: min((i+1)*f.pieceSize(), f.usedSums())}
}

func shifted(s blocks.Span, by uint64) blocks.Span {
	return blocks.Span{From: s.From + by, To: s.To + by}
}

// sumsOf returns the checksums of the blocks from first up to end.
func (c *Cache) sumsOf(ctx context.Context, first, end uint64) (sums []byte, err error) {
	size := c.pieceSize()
	for at, stop := c.Body.SumOffset(first), c.Body.SumOffset(end); at < stop; at = (at/size + 1) * size {
		piece, err := c.piece(ctx, at/size)
		if err != nil {
			return nil, err
		}
		sums = append(sums, piece[at%size:min(stop-at/size*size, size)]...)
	}
	return sums, nil
}

// piece returns piece i of the checksums, known to be this file's.
func (c *Cache) piece(ctx context.Context, i uint64) ([]byte, error) {
	if piece := c.get(sumsID + i); piece != nil {
		return piece, nil
	}
	size, at := c.usedSums(), c.pieceAt(i)
	cheap := size <= min(wholeRegion/4, c.pool.share/8) || size <= c.pieceSize()
	if cheap || c.pieceCRCs.Load() == nil && !c.sparesSurvey() {
		if all, err := c.survey(ctx); err != nil {
			return nil, err
		} else if all != nil {
			c.put(sumsID+i, all[at.From:at.To])
			return all[at.From:at.To], nil
		}
	}
	r, err := c.flights.share(ctx, shifted(at, format.HeaderSize), func(ctx context.Context) (r result, err error) {
		if r.data = c.get(sumsID + i); r.data != nil { // another flight has just brought it
			return r, nil
		}
		if r.data, err = c.readPiece(ctx, i); err == nil {
			c.put(sumsID+i, r.data)
		}
		return r, err
	})
	return r.data, err
}

// sumCopies returns where the two copies of the checksums start.
func (f *File) sumCopies() [2]uint64 { return [...]uint64{format.HeaderSize, f.Body.To} }

// readPiece reads piece i from the first copy in which it has the CRC that the survey noted.
func (f *File) readPiece(ctx context.Context, i uint64) ([]byte, error) {
	at, crcs := f.pieceAt(i), f.pieceCRCs.Load()
	sound := func(piece []byte) bool { return crcs == nil || format.Checksum(piece) == (*crcs)[i] }
	if piece := f.inStart(shifted(at, format.HeaderSize)); piece != nil && sound(piece) {
		return piece, nil
	}
	for _, start := range f.sumCopies() {
		r, err := f.read(ctx, shifted(at, start))
		if err == nil && (crcs == nil || !sound(r.data)) { // a file that was spared the survey must still have its header
			err = f.cause(ctx, r.version)
		}
		if err != nil || sound(r.data) {
			return r.data, err
		}
	}
	return nil, f.errSums(at)
}

func (f *File) errSums(s blocks.Span) error {
	return errs.Corrupt(f.Path, "checksums", format.HeaderSize+s.From, s.To-s.From, "checksum mismatch, in the copy too")
}
