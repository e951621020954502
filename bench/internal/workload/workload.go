// Package workload generates the keys, values and queries of the benchmark.
// They are the same on every run.
package workload

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
)

// The names of the workloads.
const (
	Paths   = "paths"
	WordNet = "wordnet"
	IPADic  = "ipadic"
	JSON    = "json"
	Words   = "words"
	IDs     = "ids"
	Mixed   = "mixed"
)

// Real and Short list the workloads that share their targets. Mixed has none.
var (
	Real  = []string{Paths, WordNet, IPADic, JSON}
	Short = []string{Words, IDs}
	All   = slices.Concat(Real, Short, []string{Mixed})
)

// MaxValue bounds the length of a value in any workload.
const MaxValue = 32 << 10

// Workload is a set of records with distinct keys.
type Workload struct {
	*Records
	Name string
	// absent returns a key that looks like the others and is not among them.
	absent func(rng *rand.Rand) []byte
}

// New generates a workload at a fraction of its full size.
func New(name string, scale float64) (*Workload, error) {
	w := &Workload{Records: new(Records), Name: name}
	switch name {
	case Paths:
		return w, w.take(readPaths, scale)
	case WordNet:
		return w, w.take(readWordNet, scale)
	case IPADic:
		return w, w.take(readIPADic, scale)
	case JSON:
		w.addDocuments(Scaled(200_000, scale))
	case Words:
		return w, w.take(readWords, scale)
	case IDs:
		w.addIDs(Scaled(10_000_000, scale))
	case Mixed:
		w.addURLs(Scaled(1_000_000, scale))
	default:
		return nil, fmt.Errorf("unknown workload %q", name)
	}
	return w, nil
}

// Scaled returns a fraction of n, but no fewer than the smallest useful count.
func Scaled(n int, scale float64) int { return max(int(float64(n)*scale), 16) }

// misspelt returns a key with one byte changed to a control character.
func (w *Workload) misspelt(rng *rand.Rand) []byte {
	key, _ := w.At(rng.IntN(w.Len()))
	key = bytes.Clone(key)
	key[rng.IntN(len(key))] = '\a'
	return key
}

func (w *Workload) addIDs(n int) {
	var id ID
	w.Data = make([]byte, 0, n*len(id))
	for i := range n {
		w.Add(id.Record(i))
	}
	w.absent = func(rng *rand.Rand) []byte {
		key, _ := id.Record(n + rng.IntN(n))
		return key
	}
}

func (w *Workload) addURLs(n int) {
	rng := newRand(0)
	var value []byte
	for i := range n {
		size := rng.IntN(101)
		if rng.IntN(10) == 0 {
			size = rng.IntN(2001)
		}
		value = letters(value[:0], size, rng)
		w.Add(url(i, rng), value)
	}
	w.absent = func(rng *rand.Rand) []byte { return url(n+rng.IntN(n), rng) }
}

// url returns 20 to 120 bytes that end in i, and so are unlike any other's.
func url(i int, rng *rand.Rand) []byte {
	size, tail := 20+rng.IntN(101), "/"+strconv.FormatInt(int64(i), 36)
	key := append(letters([]byte("https://"), 2, rng), ".io"...)
	for room := size - len(tail); len(key) < room; {
		key = append(key, '/')
		key = letters(key, min(3+rng.IntN(10), room-len(key)), rng)
	}
	return append(key, tail...)
}

func letters(dst []byte, n int, rng *rand.Rand) []byte {
	for range n {
		dst = append(dst, 'a'+byte(rng.IntN(26)))
	}
	return dst
}

// ID is room for one record of [IDs], for runs too large to hold them all.
type ID [48]byte

// Record fills id with record i, and returns its two parts.
func (id *ID) Record(i int) (key, value []byte) {
	x := uint64(i)
	for at := 0; at < len(id); at += 16 {
		// SplitMix64's step is a bijection, so no two keys are alike.
		x += 0x9E3779B97F4A7C15
		x = (x ^ x>>30) * 0xBF58476D1CE4E5B9
		x = (x ^ x>>27) * 0x94D049BB133111EB
		x ^= x >> 31
		binary.LittleEndian.PutUint64(id[at:], hexDigits(x))
		binary.LittleEndian.PutUint64(id[at+8:], hexDigits(x>>4))
	}
	return id[:16], id[16:]
}

// hexDigits turns the low half of each byte into a hex digit, all at once: the
// scale run times this along with the build.
func hexDigits(x uint64) uint64 {
	const ones = 0x0101010101010101
	x &= 0x0F * ones
	isLetter := (x + 6*ones) >> 4 & ones
	return x + '0'*ones + isLetter*('a'-'0'-10)
}

// Hits returns n queries for keys drawn at random. Each seed gives other keys.
func (w *Workload) Hits(n int, seed uint64) *Queries {
	rng := newRand(1 + seed)
	positions := make([]int, n)
	for i := range positions {
		positions[i] = rng.IntN(w.Len())
	}
	return w.Pick(positions).Queries()
}

// Misses returns n queries for absent keys.
func (w *Workload) Misses(n int) *Queries {
	rng := newRand(1)
	var absent Records
	for range n {
		absent.Add(w.absent(rng), nil)
	}
	q := absent.Queries()
	q.Want = 0
	return q
}

// Sample returns n distinct records in random order.
func (w *Workload) Sample(n int) *Records { return w.Pick(newRand(1).Perm(w.Len())[:n]) }

// Revised returns the keys of r with other values of the same lengths.
func (r *Records) Revised(seed uint64) *Records {
	rng, revised := newRand(^seed), new(Records)
	for i := range r.Len() {
		key, value := r.At(i)
		revised.Add(key, letters(nil, len(value), rng))
	}
	return revised
}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }
