// Package staticfile says where everything lies in a static index: the header, the regions
// that follow from it, and the entries of each. The builder and the reader share it.
// docs/format.md has the bytes.
package staticfile

import (
	"math"
	"math/bits"
	"strings"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// Scheme is the perfect hash, as a header stores it.
type Scheme uint8

// The schemes.
const (
	Compact Scheme = iota
	FKS
)

// Header describes a file, which is these regions in order.
//
//	                            in cells          packed
//	header, checksums
//	the way to a record         directory         directory
//	                            filter            filter
//	                            buckets           extents, resume points
//	                                              tokens, shared values (if compressed)
//	the records                 cells, overflow   records, tokens (a copy)
//	checksums, header (copies)
//
// Between the checksums lies the body, with one CRC-32C for each of its blocks.
type Header struct {
	format.Preamble
	Keys             uint64
	Partitions       uint64 // a power of two
	FilterWords      uint64 // as many for each partition
	Buckets          uint64
	Slots            uint64
	OverflowBytes    uint64
	ZeroSlot         uint64 // the one cell of zeros that is a record, or NoSlot
	KeyLen, ValueLen int32  // or cell.Varies
	ChecksumsCRC     uint32
	CellWidth        uint16
	Scheme           Scheme

	// From version 2. A packed file has none of the fields that describe cells.
	Packed      bool
	RecordBytes uint64
	RecordRoom  uint64 // bounds RecordBytes, and sizes the regions that come before
	SharedBytes uint64
	TokenBits   uint8 // 0 unless the file is packed and compressed
}

// MaxSharedBytes bounds the values that a builder shares, before compression.
const MaxSharedBytes = 32 << 20

// Compressed reports whether keys and values are stored as fields of package tokens.
func (h *Header) Compressed() bool { return h.TokenBits != 0 }

// Layout is a header and the offsets that follow from it.
type Layout struct {
	Header
	BucketSize uint64 // or that of an extent

	Cell             cell.Layout // unless packed
	PartitionBuckets uint32      // if packed
	extentMask       uint64      // likewise

	// At has the start of each region. Overflow is also where the records end.
	At   struct{ Directory, Filter, Buckets, Resume, Tokens, Shared, Records, Overflow uint64 }
	Body blocks.Body
	Size uint64
}

// maxCount bounds what a header may claim, so that no sum below overflows.
const maxCount = 1 << 52

// NewLayout reports false if the header makes no sense.
func NewLayout(h Header) (l Layout, ok bool) {
	l.Header = h
	if h.Scheme > FKS || bits.OnesCount64(h.Partitions) != 1 || h.Keys > h.Slots ||
		h.FilterWords < h.Partitions || max(h.FilterWords, h.Buckets, h.Slots, h.OverflowBytes, h.RecordRoom, h.SharedBytes) > maxCount {
		return l, false
	}
	if h.Packed {
		return l, l.fitPacked()
	}
	return l, l.fitCells()
}

// regionSizes has the size of each region of the body, and the room for records
// that the checksums allow for.
type regionSizes struct{ directory, buckets, resume, tokens, records, room uint64 }

func (l *Layout) fitCells() (ok bool) {
	if l.Cell, ok = cell.NewLayout(int(l.CellWidth), int(l.KeyLen), int(l.ValueLen)); !ok || l.Compressed() || l.SharedBytes != 0 {
		return false
	}
	if l.BucketSize = 1; l.Scheme == FKS {
		l.BucketSize = fksBucketSize
	}
	cells := l.Slots * uint64(l.CellWidth)
	l.arrange(regionSizes{
		directory: l.Partitions * PartitionSize, buckets: l.Buckets * l.BucketSize,
		records: cells, room: cells + l.OverflowBytes,
	})
	return true
}

func (l *Layout) fitPacked() bool {
	each := l.Buckets / l.Partitions
	if l.Version < 2 || l.RecordBytes > l.RecordRoom || l.OverflowBytes != 0 ||
		each == 0 || each > math.MaxUint32 || l.Buckets%l.Partitions != 0 {
		return false
	}
	var tokenBytes uint64
	if l.TokenBits >= tokens.MinBits && l.TokenBits <= tokens.MaxBits {
		tokenBytes = tokens.EntrySize << l.TokenBits
	} else if l.Compressed() || l.SharedBytes != 0 {
		return false
	}
	l.PartitionBuckets = uint32(each)
	l.BucketSize = uint64(bits.Len64(l.RecordRoom|1)+7) / 8
	l.extentMask = 1<<(8*l.BucketSize) - 1
	s := regionSizes{
		directory: (l.Partitions + 1) * PackedPartitionSize, buckets: (l.Buckets + 1) * l.BucketSize,
		resume: ResumeSize * (l.RecordRoom/blocks.Size + 1), tokens: tokenBytes, records: l.RecordBytes, room: l.RecordRoom,
	}
	if before := s.directory + 8*l.FilterWords + s.buckets + s.resume; l.Compressed() {
		s.resume += format.RoundUp(before, tokens.EntrySize) - before // no token straddles two cache lines
	}
	l.arrange(s)
	return true
}

// arrange sets the offsets.
func (l *Layout) arrange(s regionSizes) {
	routes := s.directory + 8*l.FilterWords + s.buckets + s.resume + 2*s.tokens + l.SharedBytes
	// Four spare checksums allow for padding and for partial blocks at the ends.
	sumBytes := format.RoundUp(4*((routes+s.room)/blocks.Size+4), 32)

	l.At.Directory = format.HeaderSize + sumBytes
	l.At.Filter = l.At.Directory + s.directory
	l.At.Buckets = l.At.Filter + 8*l.FilterWords
	l.At.Resume = l.At.Buckets + s.buckets
	l.At.Tokens = l.At.Resume + s.resume
	l.At.Shared = l.At.Tokens + s.tokens
	l.At.Records = l.At.Shared + l.SharedBytes
	l.At.Overflow = l.At.Records + s.records
	if l.At.Records+s.room > blocks.Size {
		// No block holds both a record and the only way to find another.
		l.At.Records = format.RoundUp(l.At.Records, blocks.Size)
		if l.At.Overflow = l.At.Records + s.records; l.OverflowBytes > 0 {
			l.At.Overflow = format.RoundUp(l.At.Overflow, blocks.Size)
		}
	}
	l.Body = blocks.Body{From: l.At.Directory, To: l.At.Overflow + l.OverflowBytes + s.tokens}
	l.Size = l.Body.To + sumBytes + format.HeaderSize
}

// Size returns the size of the file that a header describes, or -1.
func Size(raw *format.RawHeader) int64 {
	if l, ok := NewLayout(format.Decode[Header](raw)); ok {
		return int64(l.Size)
	}
	return -1
}

// Regions lists the parts of the file. Padding counts toward the part before it.
func (l *Layout) Regions() []report.Region {
	if l.Packed {
		tokens, shared := l.At.Tokens, l.At.Shared
		if l.SharedBytes == 0 {
			shared = l.At.Records
		}
		if !l.Compressed() {
			tokens = l.At.Records
		}
		return report.RegionsAt(
			[]string{
				"header", "checksums", "directory", "filter", "extents", "resume points", "tokens", "shared values",
				"records", "tokens copy", "checksums copy", "header copy",
			},
			0, format.HeaderSize, l.At.Directory, l.At.Filter, l.At.Buckets, l.At.Resume, tokens, shared,
			l.At.Records, l.At.Overflow, l.Body.To, l.Size-format.HeaderSize, l.Size)
	}
	return report.RegionsAt(
		[]string{"header", "checksums", "directory", "filter", "buckets", "cells", "overflow", "checksums copy", "header copy"},
		0, format.HeaderSize, l.At.Directory, l.At.Filter, l.At.Buckets, l.At.Records, l.At.Overflow, l.Body.To, l.Size-format.HeaderSize, l.Size)
}

// NameRange names the regions that a range of bytes touches.
func (l *Layout) NameRange(from, to uint64) string {
	var names []string
	for _, r := range l.Regions() {
		if uint64(r.Offset) < to && from < uint64(r.Offset+r.Bytes) {
			names = append(names, r.Name)
		}
	}
	return strings.Join(names, ", ")
}
