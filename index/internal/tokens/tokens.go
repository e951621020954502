// Package tokens compresses short strings one at a time, against a table of tokens that
// was trained on strings like them. Decoding is one 16-byte copy for each token, so a
// lookup pays only for its own record. FSST and OnPair are the models.
//
// A field is a string as stored: a stream of bits, lowest first, whose first two are its form.
//
//	Coded   the numbers of its tokens, as many as fit
//	Raw     the rest of the byte is zero, and the string follows
//	Shared  the rest is a number, by which the caller finds another field
//
// The empty string is the empty field. The decoder trusts neither field nor table.
package tokens

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// Form says how a field holds its string.
type Form uint8

// The forms.
const (
	Coded Form = iota
	Raw
	Shared

	formBits = 2
)

const (
	// EntrySize is the size of a token in a table: its bytes, zeros, and last its length.
	// So one cache line has all that the decoder needs of it.
	EntrySize = 16
	maxToken  = EntrySize - 1

	// MinBits is the narrowest number of a token. Each byte is a token, to start with.
	MinBits = 9
	// MaxBits keeps a table in the second-level cache, and four numbers in one load.
	MaxBits = 14
)

// Table is 2^n entries, where n is from MinBits to MaxBits. One of length 0 is not in use.
type Table []byte

// SharedField returns the field that stands for a number.
func SharedField(dst []byte, n uint32) []byte {
	x := uint64(n)<<formBits | uint64(Shared)
	return binary.LittleEndian.AppendUint64(dst, x)[:len(dst)+(bits.Len64(x)+7)/8]
}

// SharedNumber is the inverse of SharedField. It reports false for a field of another form.
func SharedNumber(field []byte) (n uint64, ok bool) {
	if len(field) == 0 || Form(field[0]%4) != Shared {
		return 0, false
	}
	return bitsAt(field, formBits), true
}

// bitsAt returns at least 57 bits from a position inside b, with zeros past its end.
func bitsAt(b []byte, position uint64) uint64 {
	if len(b) >= 8 {
		at := min(position/8, uint64(len(b)-8))
		return binary.LittleEndian.Uint64(b[at:]) >> ((position - 8*at) % 64)
	}
	var x uint64
	for i, c := range b {
		x |= uint64(c) << (8 * i % 64)
	}
	return x >> (position % 64)
}

// Decode writes the string of a field to dst, and returns its length. If that is more than
// dst has, only the length is of use. It may change any of dst, and nothing beyond. It reports
// false for a Shared field, a token that is not in use, or a length over the limit. It is
// quickest if field has eight bytes of spare capacity.
func (t Table) Decode(dst, field []byte, limit int) (n int, ok bool) {
	if len(field) == 0 {
		return 0, true
	}
	if field[0] == byte(Raw) {
		copy(dst, field[1:])
		return len(field) - 1, len(field)-1 <= limit
	}
	if Form(field[0]%4) != Coded {
		return 0, false
	}
	width, end := t.width(), 8*uint64(len(field))
	n, position := cpu.Expand(dst, t, field, formBits, width)
	for ; position+width <= end && n <= limit; position += width {
		e := t.at(field, position)
		size := int(e[maxToken])
		switch {
		case size == 0 || size > maxToken:
			return 0, false
		case n <= len(dst)-EntrySize:
			*(*entry)(dst[n:]) = *e
		case n < len(dst):
			copy(dst[n:], e[:size])
		}
		n += size
	}
	return n, n <= limit
}

type entry [EntrySize]byte

func (t Table) width() uint64 { return uint64(bits.TrailingZeros(uint(len(t) / EntrySize))) }

// at returns the entry whose number is at a position in a field.
func (t Table) at(field []byte, position uint64) *entry {
	return (*entry)(t[bitsAt(field, position)*EntrySize&uint64(len(t)-EntrySize):])
}

// Equal reports whether a field holds the string s, and whether it could be decoded as
// far as was needed to tell.
func (t Table) Equal(field, s []byte) (equal, ok bool) {
	var buf [192]byte
	if len(s) <= len(buf) {
		n, ok := t.Decode(buf[:], field, 1<<30)
		return ok && n == len(s) && string(buf[:n]) == string(s), ok
	}
	if len(field) > 0 && field[0] == byte(Raw) {
		return string(field[1:]) == string(s), true
	}
	if n, ok := t.Decode(nil, field, 1<<30); n != len(s) || !ok {
		return false, ok
	}
	for position := uint64(formBits); len(s) > 0; position += t.width() {
		e := t.at(field, position)
		token := e[:e[maxToken]%16]
		if len(token) == 0 || len(token) > len(s) || string(token) != string(s[:len(token)]) {
			return false, true
		}
		s = s[len(token):]
	}
	return true, true
}
