// Package staticbuild writes a static index from gathered pairs. It plans the layout
// (plan.go), finds the perfect hash of each piece in parallel (place.go), and appends the
// pieces to the regions in order (write.go). It never reads an index.
package staticbuild

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	"github.com/hashidx/hashidx/index/internal/spool"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Options are those that only a static index has.
type Options struct {
	Scheme      staticfile.Scheme
	Compress    bool
	KeepVersion bool                   // that of the pairs, even if an earlier one would do
	Publish     func(*file.File) error // takes over the finished temporary file
}

type builder struct {
	*gather.Pairs
	opts       Options
	system     *intercept.System
	compressor *compressor // nil for a plain file
}

// Build writes an index of the pairs.
func Build(ctx context.Context, pairs *gather.Pairs, opts Options) error {
	b := builder{Pairs: pairs, opts: opts, system: intercept.Of(pairs.Place)}
	if b.opts.Compress {
		var err error
		if b.compressor, err = b.train(ctx); err != nil {
			return err
		}
	}
	if b.compressor != nil {
		if err := b.write(ctx, b.planPacked()); !errors.Is(err, errNoPerfectHash) && !errors.Is(err, errNoSmaller) {
			return err
		}
		b.compressor = nil
	}
	if b.prefersPacked() {
		// Its partitions have equal room, which keys crafted for the seed can overfill.
		if err := b.write(ctx, b.planPacked()); !errors.Is(err, errNoPerfectHash) {
			return err
		}
	}
	h, err := b.planCells(ctx)
	if err != nil {
		return err
	}
	return b.write(ctx, h)
}

// errNoSmaller means that the sample promised too much, or that the tokens outweigh the gain.
var errNoSmaller = errors.New("compression gains nothing")

func (b *builder) write(ctx context.Context, h staticfile.Header) error {
	l, ok := staticfile.NewLayout(h)
	if !ok {
		return errs.Named(b.Place.Name(), errs.ErrTooLarge)
	}
	f, err := b.Place.CreateTemp()
	if err != nil {
		return err
	}
	w := newWriter(f, l)
	err = f.Truncate(int64(l.Size))
	if err == nil {
		err = b.eachPiece(ctx, &h, &l, w.append)
	}
	if err == nil {
		err = w.finish(ctx, b.compressor)
	}
	if err == nil && b.compressor != nil && w.layout.Size >= b.leastPlainSize() && !b.system.AlwaysPack {
		err = errNoSmaller
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	return b.opts.Publish(f)
}

// eachPiece makes the pieces in parallel and commits them in order.
func (b *builder) eachPiece(ctx context.Context, h *staticfile.Header, layout *staticfile.Layout, commit func(*piece) error) error {
	return gather.EachGroup(ctx, b.Pairs, bits.TrailingZeros64(h.Partitions),
		func(p *piece, g *spool.Group, r gather.Range) error {
			if g.Duplicate != nil && b.OnDuplicate == gather.Fail {
				return errs.ErrDuplicateKey
			}
			p.system = b.system
			return p.fill(g, r, h, layout, b.compressor)
		},
		func(p *piece, _ *spool.Group) error { return commit(p) })
}

// writer appends pieces to each region of the body.
type writer struct {
	file   *file.File
	layout staticfile.Layout

	directory, filter, buckets, resume, records, overflow stream.Stream

	nextBucket, nextSlot uint64
	resumePoints         staticfile.ResumePoints
}

func newWriter(f *file.File, l staticfile.Layout) *writer {
	return &writer{
		file: f, layout: l,
		directory: stream.New(f, l.At.Directory, l.At.Filter),
		filter:    stream.New(f, l.At.Filter, l.At.Buckets),
		buckets:   stream.New(f, l.At.Buckets, l.At.Resume),
		resume:    stream.New(f, l.At.Resume, l.At.Records),
		records:   stream.New(f, l.At.Records, l.At.Overflow+l.RecordRoom),
		overflow:  stream.New(f, l.At.Overflow, l.Body.To),

		resumePoints: l.NewResumePoints(),
	}
}

func (w *writer) append(p *piece) error {
	if w.layout.Packed {
		w.locatePacked(p)
	} else {
		w.locateCells(p)
	}
	w.buckets.Write(p.buckets)
	w.filter.Write(p.filter)
	w.records.Write(p.records)
	w.overflow.Write(p.overflow)
	return w.err()
}

// locateCells writes or fills in what depends on where a piece lies in the file.
func (w *writer) locateCells(p *piece) {
	if p.zeroSlot != staticfile.NoSlot {
		w.layout.ZeroSlot = w.nextSlot + p.zeroSlot
	}
	for _, part := range p.partitions {
		entry := staticfile.NewPartition(w.nextBucket, w.nextSlot, part.buckets, part.slots, part.draw)
		w.directory.Write(entry[:])
		w.nextBucket += uint64(part.buckets)
		w.nextSlot += uint64(part.slots)
	}
	base := w.overflow.Offset() - w.layout.At.Overflow
	for _, ptr := range p.pointers {
		cell.PutPointer(p.records[ptr.cell:][:w.layout.Cell.Width], base+uint64(ptr.offset))
	}
}

// locatePacked is like locateCells.
func (w *writer) locatePacked(p *piece) {
	base, from, ends := w.records.Offset(), 0, p.ends
	for _, part := range p.partitions {
		w.writePackedPartition(base+uint64(from), part.draw)
		for _, to := range ends[:part.buckets] {
			p.buckets = w.appendExtent(p.buckets, base+uint64(from))
			w.resumePoints.Add(p.records[from:to], base+uint64(from))
			from = to
		}
		ends = ends[part.buckets:]
		w.nextSlot += uint64(part.slots)
	}
	w.resume.Write(w.resumePoints.Points)
	w.resumePoints.Points = w.resumePoints.Points[:0]
}

func (w *writer) writePackedPartition(at uint64, draw uint8) {
	w.directory.Write(binary.LittleEndian.AppendUint64(nil, (at-w.layout.At.Records)<<8|uint64(draw)))
}

func (w *writer) appendExtent(dst []byte, at uint64) []byte {
	return binary.LittleEndian.AppendUint64(dst, at-w.layout.At.Records)[:len(dst)+int(w.layout.BucketSize)]
}

// endPacked adds what is known only after the last piece.
func (w *writer) endPacked(c *compressor) {
	end := w.records.Offset()
	w.writePackedPartition(end, 0)
	w.buckets.Write(w.appendExtent(nil, end))
	w.resumePoints.Pad(format.RoundUp(end, blocks.Size) / blocks.Size)
	w.resume.Write(w.resumePoints.Points)

	h := w.layout.Header
	h.Slots, h.RecordBytes = w.nextSlot, end-w.layout.At.Records
	w.layout, _ = staticfile.NewLayout(h) // within its room, which has passed
	if c != nil {
		w.resume.Write(make([]byte, w.layout.At.Tokens-w.resume.Offset()))
		w.resume.Write(c.Table())
		w.resume.Write(c.shared)
		w.records.Write(c.Table())
	}
}

func (w *writer) err() error {
	return cmp.Or(w.directory.Err, w.buckets.Err, w.filter.Err, w.resume.Err, w.records.Err, w.overflow.Err)
}

// finish adds the checksums and the headers. It reads the body back, which is
// simpler than summing streams that share blocks, and the disk is still
// busy writing meanwhile.
func (w *writer) finish(ctx context.Context, c *compressor) error {
	if w.layout.Packed {
		w.endPacked(c)
	}
	for _, s := range [...]*stream.Stream{&w.directory, &w.buckets, &w.filter, &w.resume, &w.records, &w.overflow} {
		s.Flush()
	}
	l := &w.layout
	sums := make([]byte, l.Body.SumBytes())
	const batch = 64
	buf := make([]byte, min(batch*blocks.Size, l.Size))
	for block, end := l.Body.Blocks(); block < end; {
		if err := cmp.Or(w.err(), ctx.Err()); err != nil {
			return err
		}
		stop := min(block+batch, end)
		start, _ := l.Body.Range(block)
		_, limit := l.Body.Range(stop - 1)
		if _, err := w.file.ReadAt(buf[:limit-start], int64(start)); err != nil {
			return err
		}
		for ; block < stop; block++ {
			from, to := l.Body.Range(block)
			binary.LittleEndian.PutUint32(sums[l.Body.SumOffset(block):], format.Checksum(buf[from-start:to-start]))
		}
	}
	l.ChecksumsCRC = format.Checksum(sums)
	raw := format.Encode(l.Header)
	for at, b := range map[uint64][]byte{0: raw[:], format.HeaderSize: sums, l.Body.To: sums, l.Size - format.HeaderSize: raw[:]} {
		if _, err := w.file.WriteAt(b, int64(at)); err != nil {
			return err
		}
	}
	return nil
}
