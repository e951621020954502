package staticfile

import (
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/packed"
)

// A resume point lets salvage walk the packed records of a block when the block
// before, which may have the head of their bucket, is lost:
//
//	0                                     2
//	offset of the first head or record    records before the next head
//
// A block in which none starts has noResume.
const (
	ResumeSize = 4
	noResume   = "\xff\xff\xff\xff"
)

// ResumeAt returns the offset of a block's resume point.
func (l *Layout) ResumeAt(block uint64) uint64 {
	return l.At.Resume + ResumeSize*(block-l.At.Records/blocks.Size)
}

// ResumeFrom decodes the resume point of a block.
func ResumeFrom(point []byte, block uint64) (w packed.Walker, ok bool) {
	offset, left := binary.LittleEndian.Uint16(point), binary.LittleEndian.Uint16(point[2:])
	return packed.Walker{At: block*blocks.Size + uint64(offset), Left: int(left)}, offset < blocks.Size
}

// ResumePoints works out the resume points of buckets that are given in order.
type ResumePoints struct {
	block  uint64 // the first that has none yet
	Points []byte
}

// NewResumePoints starts at the first block of the records.
func (l *Layout) NewResumePoints() ResumePoints {
	return ResumePoints{block: l.At.Records / blocks.Size}
}

// Add takes a bucket that starts at an offset in the file.
func (r *ResumePoints) Add(bucket []byte, at uint64) {
	var w packed.Walker
	for ok := true; ok && w.At < uint64(len(bucket)) && r.Lacks(at+uint64(len(bucket))); _, _, _, ok = w.Step(bucket) {
		r.Note(at+w.At, w.Left)
	}
}

// Lacks reports whether a block that starts before an offset has no point yet.
func (r *ResumePoints) Lacks(before uint64) bool { return r.block*blocks.Size < before }

// Note takes the start of a head, or of a record of which its bucket has so many left.
func (r *ResumePoints) Note(start uint64, left int) {
	if r.Pad(start / blocks.Size); r.block == start/blocks.Size {
		r.Points = binary.LittleEndian.AppendUint16(r.Points, uint16(start%blocks.Size))
		r.Points = binary.LittleEndian.AppendUint16(r.Points, uint16(left))
		r.block++
	}
}

// Pad notes that nothing more starts before a block.
func (r *ResumePoints) Pad(block uint64) {
	for ; r.block < block; r.block++ {
		r.Points = append(r.Points, noResume...)
	}
}
