package static

import (
	"encoding/binary"
	"math"
	"math/bits"
	"strings"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

const blockSize = format.BlockSize

// Scheme is the perfect hash, as a header stores it.
type Scheme uint8

// The schemes.
const (
	Compact Scheme = iota
	FKS
)

// A static index is these regions, in order. docs/format.md has the detail.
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
type header struct {
	format.Preamble
	Keys             uint64
	Partitions       uint64 // a power of two
	FilterWords      uint64 // as many for each partition
	Buckets          uint64
	Slots            uint64
	OverflowBytes    uint64
	ZeroSlot         uint64 // the one cell of zeros that is a record, or noSlot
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

// layout is a header and the offsets that follow from it.
type layout struct {
	header
	fks        bool
	bucketSize uint64 // or that of an extent

	cell             cell.Layout // unless packed
	partitionBuckets uint32      // if packed
	extentMask       uint64      // likewise

	sumBytes                                                              uint64
	directory, filter, buckets, resume, tokens, shared, records, overflow uint64 // overflow is where the records end
	bodyEnd, size                                                         uint64
}

// maxCount bounds what a header may claim, so that no sum below overflows.
const maxCount = 1 << 52

// newLayout reports false if the header makes no sense.
func newLayout(h header) (l layout, ok bool) {
	l.header = h
	if h.Scheme > FKS || bits.OnesCount64(h.Partitions) != 1 || h.Keys > h.Slots ||
		h.FilterWords < h.Partitions || max(h.FilterWords, h.Buckets, h.Slots, h.OverflowBytes, h.RecordRoom, h.SharedBytes) > maxCount {
		return l, false
	}
	l.fks = h.Scheme == FKS
	if h.Packed {
		return l, l.fitPacked()
	}
	return l, l.fitCells()
}

// regionSizes has the size of each region of the body, and the room for records
// that the checksums allow for.
type regionSizes struct{ directory, buckets, resume, tokens, records, room uint64 }

func (l *layout) fitCells() (ok bool) {
	if l.cell, ok = cell.NewLayout(int(l.CellWidth), int(l.KeyLen), int(l.ValueLen)); !ok || l.compressed() || l.SharedBytes != 0 {
		return false
	}
	if l.bucketSize = 1; l.fks {
		l.bucketSize = fksBucketSize
	}
	cells := l.Slots * uint64(l.CellWidth)
	l.arrange(regionSizes{
		directory: l.Partitions * partitionSize, buckets: l.Buckets * l.bucketSize,
		records: cells, room: cells + l.OverflowBytes,
	})
	return true
}

func (l *layout) fitPacked() bool {
	each := l.Buckets / l.Partitions
	if l.Version < 2 || l.RecordBytes > l.RecordRoom || l.OverflowBytes != 0 ||
		each == 0 || each > math.MaxUint32 || l.Buckets%l.Partitions != 0 {
		return false
	}
	var tokenBytes uint64
	if l.TokenBits >= tokens.MinBits && l.TokenBits <= tokens.MaxBits {
		tokenBytes = tokens.EntrySize << l.TokenBits
	} else if l.compressed() || l.SharedBytes != 0 {
		return false
	}
	l.partitionBuckets = uint32(each)
	l.bucketSize = uint64(bits.Len64(l.RecordRoom|1)+7) / 8
	l.extentMask = 1<<(8*l.bucketSize) - 1
	s := regionSizes{
		directory: (l.Partitions + 1) * packedPartitionSize, buckets: (l.Buckets + 1) * l.bucketSize,
		resume: resumeSize * (l.RecordRoom/blockSize + 1), tokens: tokenBytes, records: l.RecordBytes, room: l.RecordRoom,
	}
	if before := s.directory + 8*l.FilterWords + s.buckets + s.resume; l.compressed() {
		s.resume += format.RoundUp(before, tokens.EntrySize) - before // no token straddles two cache lines
	}
	l.arrange(s)
	return true
}

// arrange sets the offsets.
func (l *layout) arrange(s regionSizes) {
	routes := s.directory + 8*l.FilterWords + s.buckets + s.resume + 2*s.tokens + l.SharedBytes
	// Four spare checksums allow for padding and for partial blocks at the ends.
	l.sumBytes = format.RoundUp(4*((routes+s.room)/blockSize+4), 32)

	l.directory = format.HeaderSize + l.sumBytes
	l.filter = l.directory + s.directory
	l.buckets = l.filter + 8*l.FilterWords
	l.resume = l.buckets + s.buckets
	l.tokens = l.resume + s.resume
	l.shared = l.tokens + s.tokens
	l.records = l.shared + l.SharedBytes
	l.overflow = l.records + s.records
	if l.records+s.room > blockSize {
		// No block holds both a record and the only way to find another.
		l.records = format.RoundUp(l.records, blockSize)
		if l.overflow = l.records + s.records; l.OverflowBytes > 0 {
			l.overflow = format.RoundUp(l.overflow, blockSize)
		}
	}
	l.bodyEnd = l.overflow + l.OverflowBytes + s.tokens
	l.size = l.bodyEnd + l.sumBytes + format.HeaderSize
}

// Size returns the size of the file that a header describes, or -1.
func Size(raw *format.RawHeader) int64 {
	if l, ok := newLayout(format.Decode[header](raw)); ok {
		return int64(l.size)
	}
	return -1
}

// blocks returns the first block of the body and the one after its last.
func (l *layout) blocks() (first, end uint64) {
	return l.directory / blockSize, (l.bodyEnd-1)/blockSize + 1
}

// blockRange returns the part of a block that belongs to the body.
func (l *layout) blockRange(block uint64) (from, to uint64) {
	return max(block*blockSize, l.directory), min((block+1)*blockSize, l.bodyEnd)
}

// sumOffset returns where, in either copy of the checksums, a block has its own.
func (l *layout) sumOffset(block uint64) uint64 { return 4 * (block - l.directory/blockSize) }

// regions lists the parts of the file. Padding counts toward the part before it.
func (l *layout) regions() []report.Region {
	if l.Packed {
		tokens, shared := l.tokens, l.shared
		if l.SharedBytes == 0 {
			shared = l.records
		}
		if !l.compressed() {
			tokens = l.records
		}
		return report.RegionsAt(
			[]string{
				"header", "checksums", "directory", "filter", "extents", "resume points", "tokens", "shared values",
				"records", "tokens copy", "checksums copy", "header copy",
			},
			0, format.HeaderSize, l.directory, l.filter, l.buckets, l.resume, tokens, shared,
			l.records, l.overflow, l.bodyEnd, l.size-format.HeaderSize, l.size)
	}
	return report.RegionsAt(
		[]string{"header", "checksums", "directory", "filter", "buckets", "cells", "overflow", "checksums copy", "header copy"},
		0, format.HeaderSize, l.directory, l.filter, l.buckets, l.records, l.overflow, l.bodyEnd, l.size-format.HeaderSize, l.size)
}

// nameRange names the regions that a range of bytes touches.
func (l *layout) nameRange(from, to uint64) string {
	var names []string
	for _, r := range l.regions() {
		if uint64(r.Offset) < to && from < uint64(r.Offset+r.Bytes) {
			names = append(names, r.Name)
		}
	}
	return strings.Join(names, ", ")
}

// partition is an entry of the directory of a file with cells:
//
//	0             8           16       20     24    25
//	first bucket  first slot  buckets  slots  draw  zeros
type partition [partitionSize]byte

const (
	partitionSize = 32
	// maxDraws bounds how often a partition redraws level one. Draw d hashes
	// keys with the file's seed plus d.
	maxDraws = 32
)

func newPartition(firstBucket, firstSlot uint64, buckets, slots int, draw uint8) (p partition) {
	binary.LittleEndian.PutUint64(p[0:], firstBucket)
	binary.LittleEndian.PutUint64(p[8:], firstSlot)
	binary.LittleEndian.PutUint32(p[16:], uint32(buckets))
	binary.LittleEndian.PutUint32(p[20:], uint32(slots))
	p[24] = draw
	return p
}

func (p *partition) firstBucket() uint64 { return binary.LittleEndian.Uint64(p[0:]) }
func (p *partition) firstSlot() uint64   { return binary.LittleEndian.Uint64(p[8:]) }
func (p *partition) buckets() uint32     { return binary.LittleEndian.Uint32(p[16:]) }
func (p *partition) slots() uint32       { return binary.LittleEndian.Uint32(p[20:]) }
func (p *partition) draw() uint8         { return p[24] }

// A compact bucket is just its pilot. An FKS bucket is:
//
//	0      1     2
//	pilot  keys  first slot in the partition, u32
const fksBucketSize = 6

func appendFKSBucket(dst []byte, pilot uint8, keys, start uint32) []byte {
	return binary.LittleEndian.AppendUint32(append(dst, pilot, uint8(keys)), start)
}

// The filter ends 99% of misses. It is a Bloom filter in which a hash has four
// bits of one word. Unlike a fingerprint in the slot, that word is found without
// the pilot, so a miss waits for memory once and not twice.
const filterBitsPerKey = 12

// filterWord returns the number of a hash's word.
func (h *header) filterWord(hash uint64) uint64 {
	word, _ := bits.Mul64(hash, h.FilterWords)
	return word
}

// filterBits returns the bits that a hash sets in its word.
func filterBits(hash uint64) uint64 {
	return 1<<(hash%64) | 1<<(hash>>6%64) | 1<<(hash>>12%64) | 1<<(hash>>18%64)
}

// noSlot stands for none: where a route ends if its bucket is empty or out of
// bounds, for one.
const noSlot = ^uint64(0)

// vacant reports whether a slot, whose cell is c, has no record.
func (h *header) vacant(slot uint64, c []byte) bool { return slot != h.ZeroSlot && format.AllZero(c) }
