// Package mix is the core of the default hash, in pieces that a lookup can call
// directly, or inline.
package mix

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// Short reports whether a key of n bytes is one for Words: 4 to 16.
func Short(n int) bool { return uint(n-4) <= 12 }

// Words returns the first and the last eight bytes of a short key. Under eight
// bytes, they are the first four twice and the last four twice. Short keys of one
// length are equal if their words are.
//
// It has no branch, which keys of mixed lengths would mispredict, and it reads
// through pointers, since bounds checks would double its size.
func Words(key []byte) (a, b uint64) {
	p, step := unsafe.Pointer(unsafe.SliceData(key)), (len(key)+8)>>4<<2
	return join(p, step), join(unsafe.Add(p, len(key)-4-step), step)
}

func join(p unsafe.Pointer, step int) uint64 {
	return uint64(le.Uint32((*[4]byte)(p)[:])) | uint64(le.Uint32((*[4]byte)(unsafe.Add(p, step))[:]))<<32
}

var le = binary.LittleEndian

// Mixer is the secret of one hash function.
type Mixer [4]uint64

// NewMixer returns the mixer that a seed selects.
func NewMixer(seed uint64) Mixer {
	s := SplitMix(seed)
	return Mixer{s.Next(), s.Next(), s.Next(), s.Next()}
}

// Mix returns the hash of two words and a length.
func (m *Mixer) Mix(a, b uint64, n int) uint64 {
	hi, lo := bits.Mul64(a^m[0], b^m[1])
	hi, lo = bits.Mul64(lo^m[2]^uint64(n), hi^m[3])
	return hi ^ lo
}

// Long returns the hash of a key of over 32 bytes, from format version 2 on. It
// takes two multiplications for each 32 bytes, and the last 32 overlap those before.
func (m *Mixer) Long(key []byte) uint64 {
	a, b := m[2], m[3]
	for rest := key; len(rest) > 32; rest = rest[32:] {
		a, b = fold((*[16]byte)(rest), m[0], a), fold((*[16]byte)(rest[16:]), m[1], b)
	}
	last := key[len(key)-32:]
	return m.Mix(fold((*[16]byte)(last), m[0], a), fold((*[16]byte)(last[16:]), m[1], b), len(key))
}

func fold(words *[16]byte, secret, state uint64) uint64 {
	hi, lo := bits.Mul64(le.Uint64(words[:])^secret, le.Uint64(words[8:])^state)
	return hi ^ lo
}
