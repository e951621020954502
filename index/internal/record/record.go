// Package record encodes the log of a table. A record is:
//
//	CRC u32
//	key length << 2 | op   uvarint
//	value length           uvarint
//	[CRC of the two lengths u32]
//	key, value
//
// With op 0 the record is a put with a deadline, which takes the first 8 bytes of the
// value and counts in its length. So zeros are not a record.
//
// The first CRC covers the rest of the record. Both start from a value that mixes
// the file's salt with the record's offset. So a record is valid in one place
// only: not in another file, and not inside a value.
//
// The second is there only if key and value come to 4 KiB or more. It keeps a
// damaged length from sending a reader through a gigabyte to find that out.
package record

import (
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/varint"
)

// Op is what a record does.
type Op uint8

// The operations. A Batch has no key, and its value is a u64: the size of the
// records after it that stand or fall together.
const (
	None Op = iota // not a record
	Put
	Delete
	Batch
	PutUntil // stored as 0, and only in format version 2
)

const (
	// MinSize is the size of the smallest record.
	MinSize = 6
	// BatchSize is the size of a Batch record.
	BatchSize = MinSize + 8
	// Long is the size of key and value from which the lengths have their own CRC.
	Long = 4 << 10
)

// Record is one record as it is stored. Whatever copies a table passes it along whole. It
// is four words at most, so that the compiler keeps it in registers.
type Record struct {
	Bytes    []byte
	Op       Op
	key      uint8 // where the key starts
	afterKey uint32
}

// Key returns the record's key.
func (r Record) Key() []byte { return r.Bytes[r.key:r.afterKey:r.afterKey] }

// Value returns the record's value.
func (r Record) Value() []byte { return r.Bytes[r.afterKey+DeadlineSize*uint32(r.Op/PutUntil):] }

// Deadline returns the record's deadline.
func (r Record) Deadline() Deadline {
	if r.Op != PutUntil {
		return Never
	}
	return DeadlineIn(r.Bytes[r.afterKey:])
}

// Change returns what the record does.
func (r Record) Change() Change { return Change{r.Op, r.Key(), r.Value(), r.Deadline()} }

// Size returns how much of the log the record takes.
func (r Record) Size() uint64 { return uint64(len(r.Bytes)) }

// Source calls add for each of a set of puts, whose keys are distinct.
type Source func(add func(Record) error) error

// Change is a put or a delete that is still to be stored.
type Change struct {
	Op         Op
	Key, Value []byte
	Deadline   Deadline // for PutUntil, where it may be Never
}

// Resolve gives the fallback, which may be Never, to a put that names no deadline. Afterwards
// Deadline holds for any Op, and the Op is PutUntil only if there is one.
func (c *Change) Resolve(fallback Deadline) {
	switch c.Op {
	case Delete:
		c.Deadline = Never
		return
	case Put:
		c.Deadline = fallback
	}
	if c.Op = Put; c.Deadline != Never {
		c.Op = PutUntil
	}
}

// valueLen returns the length of the value as the record states it.
func (c *Change) valueLen() int { return len(c.Value) + DeadlineSize*int(c.Op/PutUntil) }

// Size returns the size of the change's record.
func (c *Change) Size() uint64 { return uint64(Size(len(c.Key), c.valueLen())) }

// AppendTo appends the change's record, not yet sealed.
func (c *Change) AppendTo(dst []byte) []byte {
	dst = append(dst, 0, 0, 0, 0)
	dst = binary.AppendUvarint(dst, Tag(c.Op, len(c.Key)))
	dst = binary.AppendUvarint(dst, uint64(c.valueLen()))
	if len(c.Key)+c.valueLen() >= Long {
		dst = append(dst, 0, 0, 0, 0)
	}
	if dst = append(dst, c.Key...); c.Op == PutUntil {
		dst = binary.LittleEndian.AppendUint64(dst, uint64(c.Deadline))
	}
	return append(dst, c.Value...)
}

// Size returns the size of a record with the given lengths.
func Size(keyLen, valueLen int) int {
	size := 4 + varint.Len(keyLen<<2) + varint.Len(valueLen) + keyLen + valueLen
	if keyLen+valueLen >= Long {
		size += 4
	}
	return size
}

// Append is AppendTo for a change without a deadline.
func Append(dst []byte, op Op, key, value []byte) []byte {
	return (&Change{Op: op, Key: key, Value: value}).AppendTo(dst)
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
	if r := Parse(record); len(r.Bytes)-int(r.key) >= Long {
		return record[4 : r.key-4], record[r.key-4 : r.key]
	}
	return nil, nil
}

func sum(b []byte, salt, offset uint64) uint32 {
	return cpu.PaddedCRC(Start(salt, offset), b)
}

// Start returns the value from which the CRC of a record continues.
func Start(salt, offset uint64) uint32 { return uint32((salt + offset) * 0x9E3779B97F4A7C15 >> 32) }

// Tag returns the first number in a record's header.
func Tag(op Op, keyLen int) uint64 { return uint64(keyLen)<<2 | uint64(op&3) }

// Lengths decodes the header at the start of b. It returns the tag, the length of the value and
// where the key starts, or else zeros. They are right only if key and value come to less than Long.
//
// It is the part of Parse that a lookup needs, which knows the tag that it wants.
func Lengths(b []byte) (tag, valueLen uint64, at int) {
	// A tiny record may end with the file, so that reading further would fault.
	if len(b) >= MinSize && b[4]|b[5] < 0x80 {
		return uint64(b[4]), uint64(b[5]), MinSize
	}
	if len(b) < 8 {
		return 0, 0, 0
	}
	tag, valueLen, at = varint.Short(binary.LittleEndian.Uint32(b[4:]))
	return tag, valueLen, at + 4
}

// Parse returns the record at the start of b, whose Op is None if there can be none. It does
// not check the seal.
func Parse(b []byte) Record {
	tag, valueLen, at := Lengths(b)
	if tag>>2+valueLen >= Long {
		tag, valueLen, at = parseLong(b)
	}
	op, afterKey := Op(tag&3), uint64(at)+tag>>2
	size := afterKey + valueLen
	if op == None && valueLen >= DeadlineSize {
		op = PutUntil
	}
	if op == None || size > uint64(len(b)) {
		return Record{}
	}
	return Record{b[:size:size], op, uint8(at), uint32(afterKey)}
}

// parseLong returns zeros if the lengths are malformed.
func parseLong(b []byte) (tag, valueLen uint64, at int) {
	tag, valueLen, n := varint.Pair(b[4:])
	if n == 0 || tag>>2 >= 1<<16 || valueLen > 1<<30+DeadlineSize {
		return 0, 0, 0
	}
	if at = 4 + n; tag>>2+valueLen < Long {
		return tag, valueLen, at
	}
	return tag, valueLen, at + 4
}
