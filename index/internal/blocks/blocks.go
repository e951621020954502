// Package blocks divides the body of a static file into blocks that each have a CRC-32C.
// It knows nothing of what they hold.
package blocks

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/hashidx/hashidx/index/internal/format"
)

// Size is that of a block. Block n starts n*Size bytes into the file.
const Size = format.BlockSize

// Body is the range of a file that checksums cover. They fill the space between the header
// and From, and a copy of them starts at To.
type Body Span

// Blocks returns the first block of the body and the one after its last.
func (b Body) Blocks() (first, end uint64) { return b.From / Size, (b.To-1)/Size + 1 }

// Range returns the part of a block that belongs to the body.
func (b Body) Range(block uint64) (from, to uint64) {
	return max(block*Size, b.From), min((block+1)*Size, b.To)
}

// SumBytes returns the size of one copy of the checksums.
func (b Body) SumBytes() uint64 { return b.From - format.HeaderSize }

// SumOffset returns where, in either copy of the checksums, a block has its own.
func (b Body) SumOffset(block uint64) uint64 { return 4 * (block - b.From/Size) }

// Match reports whether data has the checksum that sum starts with.
func Match(data, sum []byte) bool { return format.Checksum(data) == binary.LittleEndian.Uint32(sum) }

// Span is a range of a file.
type Span struct{ From, To uint64 }

const (
	mergeGap = 16 << 10 // is cheaper to read than to ask twice
	// LongestRead bounds one read, unless one record is longer.
	LongestRead = 1 << 20
)

// Merge sorts spans in place, and joins those that lie close.
func Merge(spans []Span) []Span {
	slices.SortFunc(spans, func(a, b Span) int { return cmp.Compare(a.From, b.From) })
	merged := spans[:0]
	for _, s := range spans {
		if n := len(merged) - 1; n >= 0 && s.From <= merged[n].To+mergeGap && s.To <= merged[n].From+LongestRead {
			merged[n].To = max(merged[n].To, s.To)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}
