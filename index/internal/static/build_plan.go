package index

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/perfect"
)

// A plan fixes where every region starts, so that all can be written in one pass.

// baseHeader has what both layouts share.
func (b *Builder) baseHeader(partitionBits int) staticHeader {
	h := staticHeader{
		Preamble:   b.preamble(),
		Keys:       b.census.Records,
		Partitions: 1 << partitionBits,
		Scheme:     code(schemes, b.opts.Scheme),
	}
	h.FilterWords = (h.Keys*filterBitsPerKey/64/h.Partitions + 1) * h.Partitions
	return h
}

// alwaysPack, which only tests set, packs every file of version 2.
var alwaysPack bool

// prefersPacked reports whether cells would leave too many records outside, each
// a second wait for memory. With few outside, cells are the quicker.
func (b *Builder) prefersPacked() bool {
	h := b.baseHeader(partitionBits(&b.census, 1))
	slots := perfect.CompactSlots(h.Keys, h.Partitions)
	if b.opts.Scheme == SchemeFKS {
		slots = 2 * h.Keys
	}
	cells := b.census.Choose(slots)
	outside, _ := b.census.Overflow(&cells)
	return h.Preamble.Version >= 2 && (outside > h.Keys/4 || alwaysPack)
}

const (
	// A packed bucket is sized to come whole with one prefetch. Smaller ones would make
	// the extents too many to stay in the cache, and more keys make a head large.
	bucketBytes = 1024
	bucketKeys  = 8
	// Packed partitions are finer, so that the directory tells a bucket's page.
	packedFineness = 8
)

func (b *Builder) planPacked() staticHeader {
	h := b.baseHeader(partitionBits(&b.census, packedFineness))
	buckets := min(max(b.census.Bytes/bucketBytes, h.Keys/bucketKeys), h.Keys)
	if b.opts.Scheme == SchemeFKS {
		buckets = h.Keys
	}
	h.Packed, h.Buckets = true, (buckets/h.Partitions+1)*h.Partitions
	h.Slots = h.Keys // at least
	h.RecordRoom = b.census.Bytes + h.Keys*packed.Overhead
	return h
}

func (b *Builder) planCells(ctx context.Context) (staticHeader, error) {
	h := b.baseHeader(partitionBits(&b.census, 1))
	if b.opts.FormatVersion == 0 && (b.census.LongestKey <= longestSharedKey || b.opts.Hash == HashUniversal) {
		h.Preamble.Version = 1 // all else is the same, and more releases read it
	}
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
			return h, err
		}
		h.Buckets, h.Slots = perfect.FKSBuckets(h.Keys, h.Partitions), slots
	}
	cells := b.census.Choose(h.Slots)
	h.CellWidth, h.KeyLen, h.ValueLen, h.ZeroSlot = uint16(cells.Width), int32(cells.KeyLen), int32(cells.ValueLen), noSlot
	_, h.OverflowBytes = b.census.Overflow(&cells)
	return h, nil
}
