package hash

import (
	"math/bits"

	"github.com/hashidx/hashidx/internal/mix"
)

// Division reduces a code to its remainder.
//
// The range should be a prime, since a power of two keeps only the low bits.
// Even then, codes that differ by a multiple of the range always collide.
type Division struct{}

// Reduce returns code mod m, or 0 if m is 0.
func (Division) Reduce(code, m uint64) uint64 {
	if m == 0 {
		return 0
	}
	return code % m
}

// CarterWegman reduces a code k to (a·k + b) mod p mod m, where p is the prime
// 2^61-1, and a and b are random, with a not zero.
//
// Two codes collide with probability at most 1/m, unless they differ by a
// multiple of p. The zero value has a = 1 and b = 0.
type CarterWegman struct {
	aMinus1, b uint64
}

// NewCarterWegman returns the function that seed selects.
func NewCarterWegman(seed uint64) CarterWegman {
	s := mix.SplitMix(seed)
	return CarterWegman{aMinus1: s.Next() % (mersenne61 - 1), b: s.Next() % mersenne61}
}

// Reduce returns a number below m, or 0 if m is 0.
func (r CarterWegman) Reduce(code, m uint64) uint64 {
	return Division{}.Reduce(mulAdd61(r.aMinus1+1, code%mersenne61, r.b), m)
}

// MultiplyShift reduces a code k to the top bits of a·k mod 2^64, where a is
// random and odd. It multiplies that product by the range and divides by 2^64, so the
// range need not be a power of two.
//
// For a power of two m, two distinct codes collide with probability at most
// 2/m. Code 0 always gives 0. The zero value has a = 1, and so takes the top
// bits of the code itself, which suits a code that is already well mixed.
type MultiplyShift struct {
	a uint64 // the lowest bit is taken as set
}

// NewMultiplyShift returns the function that seed selects.
func NewMultiplyShift(seed uint64) MultiplyShift {
	s := mix.SplitMix(seed)
	return MultiplyShift{a: s.Next()}
}

// Reduce returns a number below m, or 0 if m is 0.
func (r MultiplyShift) Reduce(code, m uint64) uint64 {
	return scale((r.a|1)*code, m)
}

// MultiplyAddShift reduces a code k to the top bits of (a·k + b) mod 2^128,
// where a and b are random. It scales as [MultiplyShift] does.
//
// For a power of two m, two distinct codes get uniform and independent results,
// and so collide with probability 1/m. The zero value has a = b = 0, and gives 0
// for every code.
type MultiplyAddShift struct {
	aHi, aLo, bHi, bLo uint64
}

// NewMultiplyAddShift returns the function that seed selects.
func NewMultiplyAddShift(seed uint64) MultiplyAddShift {
	s := mix.SplitMix(seed)
	return MultiplyAddShift{aHi: s.Next(), aLo: s.Next(), bHi: s.Next(), bLo: s.Next()}
}

// Reduce returns a number below m, or 0 if m is 0.
func (r MultiplyAddShift) Reduce(code, m uint64) uint64 {
	hi, lo := bits.Mul64(r.aLo, code)
	_, carry := bits.Add64(lo, r.bLo, 0)
	return scale(hi+r.aHi*code+r.bHi+carry, m)
}

// scale returns x·m / 2^64, rounded down.
func scale(x, m uint64) uint64 {
	hi, _ := bits.Mul64(x, m)
	return hi
}
