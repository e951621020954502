// Package cell lays out the records of a static index.
//
// Every slot is a cell of one width. A record that fits lies in its cell, and
// any other in the overflow area:
//
//	cell      [key length u8] [value length u8] key value zeros
//	pointer   0xFF, offset in the overflow area (up to 8 bytes), zeros
//	overflow  [key length uvarint] [value length uvarint] key value
//
// A length in brackets is left out if all records share it.
package cell

import "encoding/binary"

// Varies stands for a length that the records do not share.
const Varies = -1

// PointerTag is the first byte of a pointer.
const PointerTag = 0xFF

const (
	maxInline = PointerTag - 1 // key and value together
	maxWidth  = maxInline + 2
)

// Layout is the shape of a file's cells.
type Layout struct {
	Width            int
	KeyLen, ValueLen int // or Varies
	Room             int // for a key and its value in a cell

	prefix int  // bytes of lengths before the key
	bare   bool // every cell is a key and a value, so none starts with a tag
}

// NewLayout returns a layout, and whether it is one that can be read.
func NewLayout(width, keyLen, valueLen int) (Layout, bool) {
	l := Layout{Width: width, KeyLen: keyLen, ValueLen: valueLen}
	for _, n := range [...]int{keyLen, valueLen} {
		if n == Varies {
			l.prefix++
		}
	}
	l.Room = min(width-l.prefix, maxInline)
	l.bare = l.prefix == 0 && keyLen+valueLen == width && width <= maxInline
	return l, width >= max(1, l.prefix) && width <= maxWidth &&
		keyLen >= Varies && keyLen < 1<<16 && valueLen >= Varies && valueLen <= 1<<30
}

// Fits reports whether a record of size bytes lies in its cell.
func (l *Layout) Fits(size int) bool { return size <= l.Room }

// Put writes a record that fits into a zeroed cell.
func (l *Layout) Put(cell, key, value []byte) {
	if l.KeyLen == Varies {
		cell[0] = byte(len(key))
	}
	if l.ValueLen == Varies {
		cell[l.prefix-1] = byte(len(value))
	}
	copy(cell[l.prefix:], key)
	copy(cell[l.prefix+len(key):], value)
}

// PutPointer writes a pointer into a zeroed cell.
func PutPointer(cell []byte, offset uint64) {
	var b [8]byte
	binary.LittleEndian.PutUint64(b[:], offset)
	cell[0] = PointerTag
	copy(cell[1:], b[:])
}

// IsPointer reports whether the record of a cell is in the overflow area.
func (l *Layout) IsPointer(cell []byte) bool { return !l.bare && cell[0] == PointerTag }

// Pointer returns the offset that a pointer holds.
func Pointer(cell []byte) uint64 {
	var b [8]byte
	copy(b[:], cell[1:])
	return binary.LittleEndian.Uint64(b[:])
}

// Record returns the record that lies in a cell, or false if its lengths are
// impossible.
func (l *Layout) Record(cell []byte) (key, value []byte, ok bool) {
	k, v := l.KeyLen, l.ValueLen
	if k < 0 {
		k = int(cell[0])
	}
	if v < 0 {
		v = int(cell[l.prefix-1])
	}
	k += l.prefix
	if v += k; v > len(cell) {
		return nil, nil, false
	}
	return cell[l.prefix:k:k], cell[k:v:v], true
}

// AppendOverflow appends a record to the overflow area.
func (l *Layout) AppendOverflow(area, key, value []byte) []byte {
	if l.KeyLen == Varies {
		area = binary.AppendUvarint(area, uint64(len(key)))
	}
	if l.ValueLen == Varies {
		area = binary.AppendUvarint(area, uint64(len(value)))
	}
	return append(append(area, key...), value...)
}

// OverflowSize returns the size of the overflow record that starts with b, or 0 if its
// lengths are impossible.
func (l *Layout) OverflowSize(b []byte) uint64 {
	k, at := length(b, 0, l.KeyLen)
	v, at := length(b, at, l.ValueLen)
	if k >= 1<<16 || v > 1<<30 {
		return 0
	}
	return uint64(at) + k + v
}

// Overflow returns the record at the start of rest and the bytes it takes, or a
// size of 0 if its lengths are impossible.
func (l *Layout) Overflow(rest []byte) (key, value []byte, size int) {
	if whole := l.OverflowSize(rest); whole == 0 || whole > uint64(len(rest)) {
		return nil, nil, 0
	}
	k, at := length(rest, 0, l.KeyLen)
	v, at := length(rest, at, l.ValueLen)
	mid := at + int(k)
	size = mid + int(v)
	return rest[at:mid:mid], rest[mid:size:size], size
}

// length returns shared, or else reads a length at b[at:]. A malformed one comes
// back too large for any record.
func length(b []byte, at, shared int) (n uint64, next int) {
	if shared != Varies {
		return uint64(shared), at
	}
	n, width := binary.Uvarint(b[at:])
	if width <= 0 {
		return 1 << 31, at
	}
	return n, at + width
}
