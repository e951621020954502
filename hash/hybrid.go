package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/hashidx/hashidx/internal/mix"
)

// XXH64 returns the XXH64 hash of key under seed.
func XXH64(key []byte, seed uint64) uint64 { return mix.XXH64(key, seed) }

// Hybrid is the default hash of index files, where it goes by the name xxh64.
// Keys over 32 bytes get [XXH64]. Shorter keys get two or three wide
// multiplications.
//
// It spreads ordinary keys as chance would, but guarantees nothing: there are
// sets of long keys that collide under practically every seed.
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
