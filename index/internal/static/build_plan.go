package static

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// A plan fixes where every region starts, so that all can be written in one pass.

// baseHeader has what both layouts share.
func (b *builder) baseHeader(partitionBits int) header {
	h := header{
		Preamble:   b.Preamble,
		Keys:       b.Census.Records,
		Partitions: 1 << partitionBits,
		Scheme:     b.Scheme,
	}
	h.FilterWords = (h.Keys*filterBitsPerKey/64/h.Partitions + 1) * h.Partitions
	return h
}

// AlwaysPack packs every file of version 2. Only tests set it.
var AlwaysPack bool

// prefersPacked reports whether cells would leave too many records outside, each
// a second wait for memory. With few outside, cells are the quicker.
func (b *builder) prefersPacked() bool {
	h := b.baseHeader(b.PartitionBits(1))
	slots := perfect.CompactSlots(h.Keys, h.Partitions)
	if b.Scheme == FKS {
		slots = 2 * h.Keys
	}
	cells := b.Census.Choose(slots)
	outside, _ := b.Census.Overflow(&cells)
	return h.Version >= 2 && (outside > h.Keys/4 || AlwaysPack)
}

const (
	// A packed bucket is sized to come whole with one prefetch. Smaller ones would make
	// the extents too many to stay in the cache, and more keys make a head large.
	bucketBytes = 1024
	bucketKeys  = 8
	// Packed partitions are finer, so that the directory tells a bucket's page.
	packedFineness = 8
)

func (b *builder) planPacked() header {
	h := b.baseHeader(b.PartitionBits(packedFineness))
	buckets := min(max(b.Census.Bytes/bucketBytes, h.Keys/bucketKeys), h.Keys)
	if b.Scheme == FKS {
		buckets = h.Keys
	}
	h.Packed, h.Buckets = true, (buckets/h.Partitions+1)*h.Partitions
	h.Slots = h.Keys // at least
	h.RecordRoom = b.Census.Bytes + h.Keys*packed.Overhead
	return h
}

func (b *builder) planCells(ctx context.Context) (header, error) {
	h := b.baseHeader(b.PartitionBits(1))
	if !b.KeepVersion && (b.Census.LongestKey <= format.LongestSharedKey || b.Family == format.Universal) {
		h.Version = 1 // all else is the same, and more releases read it
	}
	if b.Scheme == Compact {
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
	h.CellWidth, h.KeyLen, h.ValueLen, h.ZeroSlot = uint16(cells.Width), int32(cells.KeyLen), int32(cells.ValueLen), noSlot
	_, h.OverflowBytes = b.Census.Overflow(&cells)
	return h, nil
}
