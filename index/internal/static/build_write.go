package index

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/spool"
)

func (b *Builder) finishStatic(ctx context.Context) error {
	if b.prefersPacked() {
		// Its partitions have equal room, which keys crafted for the seed can overfill.
		if err := b.writeStatic(ctx, b.planPacked()); !errors.Is(err, errNoPerfectHash) {
			return err
		}
	}
	h, err := b.planCells(ctx)
	if err != nil {
		return err
	}
	return b.writeStatic(ctx, h)
}

func (b *Builder) writeStatic(ctx context.Context, h staticHeader) error {
	layout, ok := newStaticLayout(h)
	if !ok {
		return named(b.path, ErrTooLarge)
	}
	f, err := b.place.CreateTemp()
	if err != nil {
		return err
	}
	w := newStaticWriter(f, layout)
	err = f.Truncate(int64(layout.size))
	if err == nil {
		err = b.eachPiece(ctx, &h, &layout, w.append)
	}
	if err == nil {
		err = w.finish(ctx)
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	return publish(f)
}

// eachPiece makes the pieces in parallel and commits them in order.
func (b *Builder) eachPiece(ctx context.Context, h *staticHeader, layout *staticLayout, commit func(*piece) error) error {
	return eachGroup(ctx, b, bits.TrailingZeros64(h.Partitions),
		func(p *piece, g *spool.Group, r groupRange) error {
			if g.Duplicate != nil && b.opts.OnDuplicate == DuplicateFail {
				return ErrDuplicateKey
			}
			return p.fill(g, r, h, layout)
		},
		func(p *piece, _ *spool.Group) error { return commit(p) })
}

// staticWriter appends pieces to each region of the body.
type staticWriter struct {
	file   *file.File
	layout staticLayout

	directory, filter, buckets, resume, records, overflow stream

	nextBucket, nextSlot uint64
	resumePoints         resumePoints
}

func newStaticWriter(f *file.File, l staticLayout) *staticWriter {
	return &staticWriter{
		file: f, layout: l,
		directory: newStream(f, l.directory, l.filter),
		filter:    newStream(f, l.filter, l.buckets),
		buckets:   newStream(f, l.buckets, l.resume),
		resume:    newStream(f, l.resume, l.records),
		records:   newStream(f, l.records, l.overflow+l.RecordRoom),
		overflow:  newStream(f, l.overflow, l.bodyEnd),

		resumePoints: resumePoints{block: l.records / blockSize},
	}
}

func (w *staticWriter) append(p *piece) error {
	if w.layout.Packed {
		w.locatePacked(p)
	} else {
		w.locateCells(p)
	}
	w.buckets.write(p.buckets)
	w.filter.write(p.filter)
	w.records.write(p.records)
	w.overflow.write(p.overflow)
	return w.err()
}

// locateCells writes or fills in what depends on where a piece lies in the file.
func (w *staticWriter) locateCells(p *piece) {
	if p.zeroSlot != noSlot {
		w.layout.ZeroSlot = w.nextSlot + p.zeroSlot
	}
	for _, part := range p.partitions {
		entry := newPartition(w.nextBucket, w.nextSlot, part.buckets, part.slots, part.draw)
		w.directory.write(entry[:])
		w.nextBucket += uint64(part.buckets)
		w.nextSlot += uint64(part.slots)
	}
	base := w.overflow.offset() - w.layout.overflow
	for _, ptr := range p.pointers {
		cell.PutPointer(p.records[ptr.cell:][:w.layout.cell.Width], base+uint64(ptr.offset))
	}
}

// locatePacked is like locateCells.
func (w *staticWriter) locatePacked(p *piece) {
	base, from, ends := w.records.offset(), 0, p.ends
	for _, part := range p.partitions {
		w.writePackedPartition(base+uint64(from), part.draw)
		for _, to := range ends[:part.buckets] {
			p.buckets = w.appendExtent(p.buckets, base+uint64(from))
			w.resumePoints.add(p.records[from:to], base+uint64(from))
			from = to
		}
		ends = ends[part.buckets:]
		w.nextSlot += uint64(part.slots)
	}
	w.resume.write(w.resumePoints.points)
	w.resumePoints.points = w.resumePoints.points[:0]
}

func (w *staticWriter) writePackedPartition(at uint64, draw uint8) {
	w.directory.write(binary.LittleEndian.AppendUint64(nil, (at-w.layout.records)<<8|uint64(draw)))
}

func (w *staticWriter) appendExtent(dst []byte, at uint64) []byte {
	return binary.LittleEndian.AppendUint64(dst, at-w.layout.records)[:len(dst)+int(w.layout.bucketSize)]
}

// endPacked adds what is known only after the last piece.
func (w *staticWriter) endPacked() {
	end := w.records.offset()
	w.writePackedPartition(end, 0)
	w.buckets.write(w.appendExtent(nil, end))
	w.resumePoints.pad(roundUp(end, blockSize) / blockSize)
	w.resume.write(w.resumePoints.points)

	h := w.layout.staticHeader
	h.Slots, h.RecordBytes = w.nextSlot, end-w.layout.records
	w.layout, _ = newStaticLayout(h) // within its room, which has passed
}

func (w *staticWriter) err() error {
	return cmp.Or(w.directory.err, w.buckets.err, w.filter.err, w.resume.err, w.records.err, w.overflow.err)
}

// finish adds the checksums and the headers. It reads the body back, which is
// simpler than summing streams that share blocks, and the disk is still
// busy writing meanwhile.
func (w *staticWriter) finish(ctx context.Context) error {
	if w.layout.Packed {
		w.endPacked()
	}
	for _, s := range [...]*stream{&w.directory, &w.buckets, &w.filter, &w.resume, &w.records, &w.overflow} {
		s.flush()
	}
	l := &w.layout
	sums := make([]byte, l.sumBytes)
	const batch = 64
	buf := make([]byte, min(batch*blockSize, l.size))
	for block, end := l.blocks(); block < end; {
		if err := cmp.Or(w.err(), ctx.Err()); err != nil {
			return err
		}
		stop := min(block+batch, end)
		start, _ := l.blockRange(block)
		_, limit := l.blockRange(stop - 1)
		if _, err := w.file.ReadAt(buf[:limit-start], int64(start)); err != nil {
			return err
		}
		for ; block < stop; block++ {
			from, to := l.blockRange(block)
			binary.LittleEndian.PutUint32(sums[l.sumOffset(block):], checksum(buf[from-start:to-start]))
		}
	}
	l.ChecksumsCRC = checksum(sums)
	header := encodeHeader(l.staticHeader)
	for at, b := range map[uint64][]byte{0: header[:], headerSize: sums, l.bodyEnd: sums, l.size - headerSize: header[:]} {
		if _, err := w.file.WriteAt(b, int64(at)); err != nil {
			return err
		}
	}
	return nil
}
