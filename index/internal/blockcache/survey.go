package blockcache

import (
	"cmp"
	"context"
	"hash/crc32"
	"slices"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/format"
)

// The checksums are cached in pieces. A piece of another file would vouch for that file's
// blocks, and the header has only a CRC of all the checksums together. So the first lookup makes
// a survey: it reads them all, checks that CRC, and notes one for each piece. That costs a
// thousandth of the file.

const (
	shortSurvey = 1 << 20 // bytes of checksums
	surveyStep  = 4 << 20 // is read at once
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// sparesSurvey reports whether the survey would be long, and the caller has promised that there
// is no other file.
func (f *File) sparesSurvey() bool {
	_, constant := f.origin.(readerOrigin)
	return constant && f.usedSums() > shortSurvey
}

// A tally is how far a survey has come. The next survey goes on from that of one that was
// interrupted, or callers with short deadlines would never get an answer from a large file.
type tally struct {
	copy   int    // of the checksums
	bytes  uint64 // of that copy
	crc    uint32 // of those bytes
	pieces []uint32
	met    versions
}

// plus leaves t as it is, since an abandoned survey may run beside the next.
func (t tally) plus(r result, pieceSize uint64) tally {
	t.pieces, t.met = slices.Clip(t.pieces), t.met.with(r.version)
	for piece := range slices.Chunk(r.data, int(pieceSize)) {
		t.pieces = append(t.pieces, format.Checksum(piece))
	}
	t.bytes, t.crc = t.bytes+uint64(len(r.data)), crc32.Update(t.crc, castagnoli, r.data)
	return t
}

// survey checks all the checksums. It returns them unless they took several reads.
func (c *Cache) survey(ctx context.Context) ([]byte, error) {
	all := blocks.Span{To: c.usedSums()}
	r, err := c.flights.share(ctx, shifted(all, format.HeaderSize), func(ctx context.Context) (r result, err error) {
		if all.To > shortSurvey && c.pieceCRCs.Load() != nil { // another flight has just done it
			return r, nil
		}
		t, data, err := c.tallySums(ctx)
		if err != nil {
			return r, err
		}
		if c.pieceCRCs.Store(&t.pieces); uint64(len(data)) < all.To {
			return r, nil
		}
		for i := uint64(0); i < uint64(len(t.pieces)) && all.To <= c.pool.budget/8; i++ {
			at := c.pieceAt(i)
			c.put(sumsID+i, data[at.From:at.To])
		}
		return result{data: data}, nil
	})
	return r.data, err
}

// tallySums returns the tally of the first copy that agrees with the header, and its last read.
func (f *File) tallySums(ctx context.Context) (t tally, last []byte, err error) {
	used := f.usedSums()
	sound := func(t tally) bool { return withZeros(ctx, t.crc, f.Body.SumBytes()-used) == f.SumsCRC }
	if all := f.inStart(shifted(blocks.Span{To: used}, format.HeaderSize)); all != nil {
		if t := t.plus(result{data: all}, f.pieceSize()); sound(t) {
			return t, all, nil
		}
	}
	if earlier := f.unfinished.Load(); earlier != nil {
		t = *earlier
	} else if used > surveyStep { // or each lookup in a replaced file would read them all to learn that
		if err := f.cause(ctx, ""); err != nil {
			return t, nil, err
		}
	}
	for ; t.copy < len(f.sumCopies()) && err == nil; t = (tally{copy: t.copy + 1}) {
		if t, last, err = f.finishCopy(ctx, t); err != nil {
			return t, nil, err
		} else if sound(t) {
			f.unfinished.Store(nil)
			return t, last, nil
		}
		err = f.cause(ctx, t.met...)
	}
	if ctx.Err() == nil {
		f.unfinished.Store(nil)
	}
	return t, nil, cmp.Or(err, f.errSums(blocks.Span{To: used}))
}

// finishCopy reads the rest of one copy, and leaves in f.unfinished how far it has come.
func (f *File) finishCopy(ctx context.Context, t tally) (_ tally, last []byte, err error) {
	used, size := f.usedSums(), f.pieceSize()
	for t.bytes < used && err == nil {
		var r result
		step := blocks.Span{From: t.bytes, To: min(t.bytes+format.RoundUp(surveyStep, size), used)}
		if r, err = f.read(ctx, shifted(step, f.sumCopies()[t.copy])); err != nil {
			r.data = r.data[:len(r.data)/int(size)*int(size)]
		}
		t, last = t.plus(r, size), r.data
		if len(last) > 0 && t.bytes < used {
			f.noteProgress(t)
		}
	}
	return t, last, err
}

// noteProgress keeps t unless another survey has come further.
func (f *File) noteProgress(t tally) {
	if best := f.unfinished.Load(); best == nil || cmp.Or(cmp.Compare(t.copy, best.copy), cmp.Compare(t.bytes, best.bytes)) > 0 {
		f.unfinished.CompareAndSwap(best, &t)
	}
}

// withZeros extends a CRC over n zeros. A header may claim any number, so it stops when ctx ends.
func withZeros(ctx context.Context, crc uint32, n uint64) uint32 {
	zeros := make([]byte, min(n, blockSize))
	for ; n > 0 && ctx.Err() == nil; n -= uint64(len(zeros)) {
		zeros = zeros[:min(n, blockSize)]
		crc = crc32.Update(crc, castagnoli, zeros)
	}
	return crc
}
