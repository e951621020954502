package record

import (
	"context"
	"encoding/binary"
)

// Log is the records of one file, and whatever follows them.
type Log struct {
	Bytes []byte
	Salt  uint64
}

// At returns the record at an offset, whose Op is None if there is none. With check, a
// record whose seal is broken counts as none.
func (l *Log) At(offset uint64, check bool) Record {
	if offset > uint64(len(l.Bytes)) {
		return Record{}
	}
	r := Parse(l.Bytes[offset:])
	if check && r.Op != None && !Sealed(r.Bytes, l.Salt, offset) {
		return Record{}
	}
	return r
}

// AppendBatch appends the heading of a batch whose records take size bytes.
func AppendBatch(dst []byte, size uint64) []byte {
	var value [8]byte
	binary.LittleEndian.PutUint64(value[:], size)
	return Append(dst, Batch, nil, value[:])
}

// CheckBatch follows the Batch record at an offset. It returns where the batch
// should end, and how far its records are in fact sound.
func (l *Log) CheckBatch(offset uint64) (end, sound uint64) { return l.FollowBatch(offset, true) }

// FollowBatch is CheckBatch, but without check it checks only the seal of the Batch record.
func (l *Log) FollowBatch(offset uint64, check bool) (end, sound uint64) {
	heading := l.At(offset, true)
	if heading.Op != Batch || heading.Size() != BatchSize || len(heading.Value()) != 8 {
		return offset + 1, offset
	}
	sound = offset + BatchSize
	end = sound + min(binary.LittleEndian.Uint64(heading.Value()), 1<<62)
	for sound < end {
		r := l.At(sound, check)
		if r.Op == None || r.Op == Batch {
			break
		}
		sound += r.Size()
	}
	return end, sound
}

// Resync returns the first offset, from the one given, that has a sound record,
// or else the length of the log. It gives up likewise if ctx ends.
func (l *Log) Resync(ctx context.Context, offset uint64) uint64 {
	for ; offset < uint64(len(l.Bytes)) && (offset%64 != 0 || ctx.Err() == nil); offset++ {
		if l.At(offset, true).Op != None {
			return offset
		}
	}
	return uint64(len(l.Bytes))
}
