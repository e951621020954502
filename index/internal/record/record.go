// Package record encodes the log of a table. A record is:
//
//	CRC u32
//	key length << 2 | op   uvarint
//	value length           uvarint
//	[CRC of the two lengths u32]
//	key, value
//
// The first CRC covers the rest of the record. Both start from a value that mixes
// the file's salt with the record's offset. So a record is valid in one place
// only: not in another file, and not inside a value.
//
// The second is there only if key and value come to 4 KiB or more. It keeps a
// damaged length from sending a reader through a gigabyte to find that out.
package record

import (
	"context"
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/varint"
)

// Op is what a record does. Zeros are not a record.
type Op uint8

// The operations. A Batch has no key, and its value is a u64: the size of the
// records after it that stand or fall together.
const (
	Put Op = 1 + iota
	Delete
	Batch
)

const (
	// MinSize is the size of the smallest record.
	MinSize = 6
	// BatchSize is the size of a Batch record.
	BatchSize = MinSize + 8
	// Long is the size of key and value from which the lengths have their own CRC.
	Long = 4 << 10
)

// Shape says where the parts of a record lie, counting from its start. The zero
// Shape is no record.
type Shape struct {
	Op               Op
	key, value, Size int
}

// Key returns the key of the record at the start of b.
func (s Shape) Key(b []byte) []byte { return b[s.key:s.value:s.value] }

// Value returns the value of the record at the start of b.
func (s Shape) Value(b []byte) []byte { return b[s.value:s.Size:s.Size] }

// Size returns the size of a record with the given lengths.
func Size(keyLen, valueLen int) int {
	size := 4 + varint.Len(keyLen<<2) + varint.Len(valueLen) + keyLen + valueLen
	if keyLen+valueLen >= Long {
		size += 4
	}
	return size
}

// Append appends a record that is not yet sealed.
func Append(dst []byte, op Op, key, value []byte) []byte {
	dst = append(dst, 0, 0, 0, 0)
	dst = binary.AppendUvarint(dst, uint64(len(key))<<2|uint64(op))
	dst = binary.AppendUvarint(dst, uint64(len(value)))
	if len(key)+len(value) >= Long {
		dst = append(dst, 0, 0, 0, 0)
	}
	return append(append(dst, key...), value...)
}

// Seal makes a record valid at one offset of the log that has the salt.
func Seal(record []byte, salt, offset uint64) {
	if len(record) > Long {
		if lengths, crc := longLengths(record); crc != nil {
			binary.LittleEndian.PutUint32(crc, sum(lengths, salt, offset))
		}
	}
	binary.LittleEndian.PutUint32(record, sum(record[4:], salt, offset))
}

// Sealed reports whether a record is valid at that offset.
func Sealed(record []byte, salt, offset uint64) bool {
	if len(record) > Long {
		if lengths, crc := longLengths(record); crc != nil && binary.LittleEndian.Uint32(crc) != sum(lengths, salt, offset) {
			return false
		}
	}
	return binary.LittleEndian.Uint32(record) == sum(record[4:], salt, offset)
}

// longLengths returns the lengths of a record and their own CRC, if they have one.
func longLengths(record []byte) (lengths, crc []byte) {
	if s := Parse(record); s.Size-s.key >= Long {
		return record[4 : s.key-4], record[s.key-4 : s.key]
	}
	return nil, nil
}

func sum(b []byte, salt, offset uint64) uint32 {
	return cpu.PaddedCRC(Start(salt, offset), b)
}

// Start returns the value from which the CRC of a record continues.
func Start(salt, offset uint64) uint32 { return uint32((salt + offset) * 0x9E3779B97F4A7C15 >> 32) }

// Parse returns the shape of the record at the start of b, or the zero Shape if
// there can be none. It does not check the seal.
func Parse(b []byte) Shape {
	if len(b) < MinSize {
		return Shape{}
	}
	tag, valueLen, at := uint64(b[4]), uint64(b[5]), MinSize
	if tag|valueLen >= 0x80 {
		tag, valueLen, at = parseLong(b)
	}
	op, keyLen := Op(tag&3), tag>>2
	if op == 0 || keyLen+valueLen > uint64(len(b)-at) {
		return Shape{}
	}
	return Shape{op, at, at + int(keyLen), at + int(keyLen+valueLen)}
}

// parseLong returns a tag of zero if the lengths are malformed.
func parseLong(b []byte) (tag, valueLen uint64, at int) {
	tag, valueLen, n := varint.Pair(b[4:])
	if n == 0 || tag>>2 >= 1<<16 || valueLen > 1<<30 {
		return 0, 0, 0
	}
	if at = 4 + n; tag>>2+valueLen < Long {
		return tag, valueLen, at
	}
	if len(b) < at+4 {
		return 0, 0, 0
	}
	return tag, valueLen, at + 4
}

// Log is the records of one file, and whatever follows them.
type Log struct {
	Bytes []byte
	Salt  uint64
}

// At returns the record at an offset, or the zero Shape if there is none. With
// check, that includes one whose seal is broken.
func (l *Log) At(offset uint64, check bool) ([]byte, Shape) {
	if offset > uint64(len(l.Bytes)) {
		return nil, Shape{}
	}
	b := l.Bytes[offset:]
	s := Parse(b)
	if s.Op == 0 || check && !Sealed(b[:s.Size], l.Salt, offset) {
		return nil, Shape{}
	}
	return b[:s.Size], s
}

// CheckBatch follows the Batch record at an offset. It returns where the batch
// should end, and how far its records are in fact sound.
func (l *Log) CheckBatch(offset uint64) (end, sound uint64) {
	b, s := l.At(offset, true)
	if s.Op != Batch || s.Size != BatchSize || s.key != s.value {
		return offset + 1, offset
	}
	sound = offset + BatchSize
	end = sound + min(binary.LittleEndian.Uint64(s.Value(b)), 1<<62)
	for sound < end {
		if _, s := l.At(sound, true); s.Op == Put || s.Op == Delete {
			sound += uint64(s.Size)
		} else {
			break
		}
	}
	return end, sound
}

// Resync returns the first offset, from the one given, that has a sound record,
// or else the length of the log. It gives up likewise if ctx ends.
func (l *Log) Resync(ctx context.Context, offset uint64) uint64 {
	for ; offset < uint64(len(l.Bytes)) && (offset%64 != 0 || ctx.Err() == nil); offset++ {
		if _, s := l.At(offset, true); s.Op != 0 {
			return offset
		}
	}
	return uint64(len(l.Bytes))
}
