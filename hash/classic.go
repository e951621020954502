package hash

import (
	"cmp"
	"math/bits"

	"github.com/hashidx/hashidx/internal/mix"
)

// ComponentSum adds up the bytes of a key.
//
// It is an example of a bad hash. Anagrams collide, and keys of n bytes have at
// most 255n+1 different hashes.
type ComponentSum struct{}

// Sum returns the hash of key.
func (ComponentSum) Sum(key []byte) uint64 {
	var sum uint64
	for _, c := range key {
		sum += uint64(c)
	}
	return sum
}

// Polynomial takes the bytes of a key as the coefficients of a polynomial,
// highest first, and evaluates it at Z by Horner's rule, modulo 2^64.
//
// It does well on words, but has no proven bound. With Z = 33, "ab" collides with "bA".
// With any Z, leading zero bytes are ignored and short keys give small values.
type Polynomial struct {
	Z uint64 // zero means 33
}

// Sum returns the hash of key.
func (p Polynomial) Sum(key []byte) uint64 {
	z := cmp.Or(p.Z, 33)
	var sum uint64
	for _, c := range key {
		sum = sum*z + uint64(c)
	}
	return sum
}

// Tabulation is simple tabulation: each position has a table of 256 random
// words, and the hash is the exclusive or of the words that a key's bytes pick.
// A word is derived from the seed when it is needed, so keys may have any length.
//
// With random tables, any three keys hash independently. Four keys may not: the
// exclusive or of the hashes of "ac", "ad", "bc" and "bd" is always zero.
type Tabulation struct {
	Seed uint64 // selects the tables
}

// Sum returns the hash of key.
func (t Tabulation) Sum(key []byte) uint64 {
	// A word of its own keeps the empty key from always hashing to zero.
	sum := randomWord(t.Seed, 0)
	for i, c := range key {
		sum ^= randomWord(t.Seed, 1+uint64(i)<<8+uint64(c))
	}
	return sum
}

// DotProduct is the family Σ aᵢkᵢ mod Prime, with random aᵢ below Prime. Each
// kᵢ is a byte of the key plus one, so that trailing zero bytes change the hash.
//
// Two distinct keys collide with probability 1/Prime. For a prime
// below 257, that is true only of keys whose bytes are all below Prime-1.
type DotProduct struct {
	Seed  uint64 // selects the aᵢ
	Prime uint64 // zero means 2^61-1; a composite number voids the guarantee
}

// Sum returns the hash of key, which is below the prime.
func (d DotProduct) Sum(key []byte) uint64 {
	p := cmp.Or(d.Prime, mersenne61)
	// No key is long enough to overflow 128 bits, so one division does for all.
	var sumHi, sumLo uint64
	for i, c := range key {
		a := scale(randomWord(d.Seed, uint64(i)), p)
		hi, lo := bits.Mul64(a, uint64(c)+1)
		var carry uint64
		sumLo, carry = bits.Add64(sumLo, lo, 0)
		sumHi += hi + carry
	}
	return bits.Rem64(sumHi, sumLo, p)
}

// randomWord returns word i of the stream that seed starts, in constant time.
func randomWord(seed, i uint64) uint64 {
	s := mix.SplitMix(seed)
	s.Skip(i)
	return s.Next()
}
