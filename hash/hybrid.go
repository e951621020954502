package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/cespare/xxhash/v2"

	"github.com/hashidx/hashidx/internal/mix"
)

// XXH64 returns the XXH64 hash of key under seed.
func XXH64(key []byte, seed uint64) uint64 {
	if seed == 0 { // the usual case, for which xxhash has a faster call
		return xxhash.Sum64(key)
	}
	var d xxhash.Digest
	d.ResetWithSeed(seed)
	_, _ = d.Write(key) // it never fails
	return d.Sum64()
}

// Hybrid is the default hash of index files. Options and file statistics call it "xxh64",
// but only keys longer than 32 bytes are hashed with [XXH64]. Shorter keys go through a
// faster mixer of two or three 128-bit multiplications. Static files of format version 2
// use a form of that mixer for long keys too.
//
// It spreads ordinary keys as well as a random function, but has no proven bound. Some
// sets of long keys collide under almost every seed.
type Hybrid struct {
	seed  uint64
	mixer mix.Mixer
}

// NewHybrid returns the function that seed selects.
func NewHybrid(seed uint64) *Hybrid { return &Hybrid{seed, mix.NewMixer(seed)} }

// Sum returns the hash of key.
func (h *Hybrid) Sum(key []byte) uint64 {
	le := binary.LittleEndian
	var a, b uint64
	switch n := len(key); {
	case mix.Short(n):
		a, b = mix.Words(key)
	case n > 32:
		return XXH64(key, h.seed)
	case n > 16:
		hi, lo := bits.Mul64(le.Uint64(key)^h.mixer[2], le.Uint64(key[8:])^h.mixer[3])
		a, b = le.Uint64(key[n-16:]), le.Uint64(key[n-8:])^hi^lo
	case n > 0:
		a = uint64(key[0])<<16 | uint64(key[n/2])<<8 | uint64(key[n-1])
	}
	return h.mixer.Mix(a, b, len(key))
}
