package staticbuild

import (
	"context"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// A plan fixes where every region starts, so that all can be written in one pass.

// baseHeader has what both layouts share.
func (b *builder) baseHeader(partitionBits int) staticfile.Header {
	h := staticfile.Header{
		Preamble:   b.Preamble,
		Keys:       b.Census.Records,
		Partitions: 1 << partitionBits,
		Scheme:     b.opts.Scheme,
	}
	h.FilterWords = (h.Keys*staticfile.FilterBitsPerKey/64/h.Partitions + 1) * h.Partitions
	return h
}

// prefersPacked reports whether cells would leave too many records outside, each
// a second wait for memory. With few outside, cells are the quicker.
func (b *builder) prefersPacked() bool {
	cells, _ := b.likelyCells()
	outside, _ := b.Census.Overflow(&cells)
	return b.Version >= 2 && (outside > b.Census.Records/4 || b.system.AlwaysPack)
}

func (b *builder) likelyCells() (cells cell.Layout, slots uint64) {
	slots = perfect.CompactSlots(b.Census.Records, 1<<b.PartitionBits(1))
	if b.opts.Scheme == staticfile.FKS {
		slots = 2 * b.Census.Records
	}
	return b.Census.Choose(slots), slots
}

// leastPlainSize is close below the size of the file without compression.
func (b *builder) leastPlainSize() uint64 {
	n := b.Census.Records
	if b.prefersPacked() {
		return b.Census.Bytes + n*(2+2) + n*staticfile.FilterBitsPerKey/8 // two lengths and a slot
	}
	cells, slots := b.likelyCells()
	_, overflow := b.Census.Overflow(&cells)
	return slots*uint64(cells.Width) + overflow + n*staticfile.FilterBitsPerKey/8
}

const (
	// A packed bucket is sized to come whole with one prefetch. Smaller ones would make
	// the extents too many to stay in the cache, and more keys make a head large.
	bucketBytes = 1024
	bucketKeys  = 8
	// Packed partitions are finer, so that the directory tells a bucket's page.
	packedFineness = 8
)

func (b *builder) planPacked() staticfile.Header {
	h := b.baseHeader(b.PartitionBits(packedFineness))
	h.RecordRoom = b.Census.Bytes + h.Keys*packed.Overhead
	size := b.Census.Bytes
	if c := b.compressor; c != nil {
		h.RecordRoom += 2 * h.Keys // for raw fields
		size, h.SharedBytes = c.codedBytes, uint64(len(c.shared))
		h.TokenBits = uint8(bits.TrailingZeros(uint(len(c.Table()) / tokens.EntrySize)))
	}
	buckets := min(max(size/bucketBytes, h.Keys/bucketKeys), h.Keys)
	if b.opts.Scheme == staticfile.FKS {
		buckets = h.Keys
	}
	h.Packed, h.Buckets = true, (buckets/h.Partitions+1)*h.Partitions
	h.Slots = h.Keys // at least
	return h
}

func (b *builder) planCells(ctx context.Context) (staticfile.Header, error) {
	h := b.baseHeader(b.PartitionBits(1))
	if !b.opts.KeepVersion && (b.Census.LongestKey <= format.LongestSharedKey || b.Family == format.Universal) {
		h.Version = 1 // all else is the same, and more releases read it
	}
	if b.opts.Scheme == staticfile.Compact {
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
			return h, err
		}
		h.Buckets, h.Slots = perfect.FKSBuckets(h.Keys, h.Partitions), slots
	}
	cells := b.Census.Choose(h.Slots)
	h.CellWidth, h.KeyLen, h.ValueLen, h.ZeroSlot = uint16(cells.Width), int32(cells.KeyLen), int32(cells.ValueLen), staticfile.NoSlot
	_, h.OverflowBytes = b.Census.Overflow(&cells)
	return h, nil
}
