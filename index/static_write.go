package index

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/spool"
)

func (b *Builder) finishStatic(ctx context.Context) error {
	layout, err := b.plan(ctx)
	if err != nil {
		return err
	}
	f, err := file.CreateTemp(b.path)
	if err != nil {
		return err
	}
	w := newStaticWriter(f, layout)
	err = f.Truncate(int64(layout.size))
	if err == nil {
		err = b.eachPiece(ctx, &layout.staticHeader, &layout.cell, w.append)
	}
	if err == nil {
		err = w.finish(ctx)
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	return publish(f)
}

// plan fixes the size of every region, so that all can be written in one pass.
func (b *Builder) plan(ctx context.Context) (staticLayout, error) {
	h := staticHeader{
		Preamble:   newPreamble(KindStatic, b.opts.Hash, b.opts.Seed),
		Keys:       b.census.Records,
		Partitions: 1 << partitionBits(&b.census),
		ZeroSlot:   noSlot,
		Scheme:     code(schemes, b.opts.Scheme),
	}
	h.FilterWords = (h.Keys*filterBitsPerKey/64/h.Partitions + 1) * h.Partitions
	if b.opts.Scheme == SchemeCompact {
		h.Buckets, h.Slots = perfect.CompactBuckets(h.Keys, h.Partitions), perfect.CompactSlots(h.Keys, h.Partitions)
	} else {
		// Only a trial run tells how many slots FKS takes.
		var slots uint64
		err := b.eachPiece(ctx, &h, nil, func(p *piece) error {
			for _, part := range p.partitions {
				slots += uint64(part.slots)
			}
			return nil
		})
		if err != nil {
			return staticLayout{}, err
		}
		h.Buckets, h.Slots = perfect.FKSBuckets(h.Keys, h.Partitions), slots
	}
	cells, overflow := b.census.Choose(h.Slots)
	h.CellWidth, h.KeyLen, h.ValueLen = uint16(cells.Width), int32(cells.KeyLen), int32(cells.ValueLen)
	h.OverflowBytes = overflow
	layout, ok := newStaticLayout(h)
	if !ok {
		return layout, named(b.path, ErrTooLarge)
	}
	return layout, nil
}

// eachPiece makes the pieces in parallel and commits them in order.
func (b *Builder) eachPiece(ctx context.Context, h *staticHeader, layout *cell.Layout, commit func(*piece) error) error {
	return eachGroup(ctx, b, partitionBits(&b.census),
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

	directory, filter, buckets, cells, overflow stream
	nextBucket, nextSlot                        uint64
}

func newStaticWriter(f *file.File, l staticLayout) *staticWriter {
	return &staticWriter{
		file: f, layout: l,
		directory: newStream(f, l.directory, l.filter),
		filter:    newStream(f, l.filter, l.buckets),
		buckets:   newStream(f, l.buckets, l.cells),
		cells:     newStream(f, l.cells, l.overflow),
		overflow:  newStream(f, l.overflow, l.bodyEnd),
	}
}

func (w *staticWriter) append(p *piece) error {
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
		cell.PutPointer(p.cells[ptr.cell:][:w.layout.cell.Width], base+uint64(ptr.offset))
	}
	w.buckets.write(p.buckets)
	w.filter.write(p.filter)
	w.cells.write(p.cells)
	w.overflow.write(p.overflow)
	return w.err()
}

func (w *staticWriter) err() error {
	return cmp.Or(w.directory.err, w.buckets.err, w.filter.err, w.cells.err, w.overflow.err)
}

// finish adds the checksums and the headers. It reads the body back, which is
// simpler than summing five streams that share blocks, and the disk is still
// busy writing meanwhile.
func (w *staticWriter) finish(ctx context.Context) error {
	for _, s := range [...]*stream{&w.directory, &w.buckets, &w.filter, &w.cells, &w.overflow} {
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
