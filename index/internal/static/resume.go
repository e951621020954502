package static

import (
	"encoding/binary"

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
	resumeSize = 4
	noResume   = "\xff\xff\xff\xff"
)

// resumeAt returns the offset of a block's resume point.
func (l *layout) resumeAt(block uint64) uint64 {
	return l.resume + resumeSize*(block-l.records/blockSize)
}

// resumeFrom decodes the resume point of a block.
func resumeFrom(point []byte, block uint64) (w packed.Walker, ok bool) {
	offset, left := binary.LittleEndian.Uint16(point), binary.LittleEndian.Uint16(point[2:])
	return packed.Walker{At: block*blockSize + uint64(offset), Left: int(left)}, offset < blockSize
}

// resumePoints works out the resume points of buckets that are given in order.
type resumePoints struct {
	block  uint64 // the first that has none yet
	points []byte
}

// add takes a bucket that starts at an offset in the file.
func (r *resumePoints) add(bucket []byte, at uint64) {
	var w packed.Walker
	for ok := true; ok && w.At < uint64(len(bucket)) && r.lacks(at+uint64(len(bucket))); _, _, _, ok = w.Step(bucket) {
		r.note(at+w.At, w.Left)
	}
}

// lacks reports whether a block that starts before an offset has no point yet.
func (r *resumePoints) lacks(before uint64) bool { return r.block*blockSize < before }

// note takes the start of a head, or of a record of which its bucket has so many left.
func (r *resumePoints) note(start uint64, left int) {
	if r.pad(start / blockSize); r.block == start/blockSize {
		r.points = binary.LittleEndian.AppendUint16(r.points, uint16(start%blockSize))
		r.points = binary.LittleEndian.AppendUint16(r.points, uint16(left))
		r.block++
	}
}

// pad notes that nothing more starts before a block.
func (r *resumePoints) pad(block uint64) {
	for ; r.block < block; r.block++ {
		r.points = append(r.points, noResume...)
	}
}
