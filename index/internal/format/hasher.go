package index

import (
	"github.com/hashidx/hashidx/hash"
	"github.com/hashidx/hashidx/internal/mix"
)

// hasher is a file's hash function. It is not an interface or a func, since
// passing a key through either would force the caller's key onto the heap.
type hasher struct {
	hybrid    hash.Hybrid
	mixer     mix.Mixer // hybrid's own, for short keys
	seed      uint64
	version2  bool // long keys get the mixer too
	special   bool // one of the next two applies instead
	universal *hash.Universal
	constant  *uint64
}

// forcedHash, which only tests set, is the hash of every key.
var forcedHash *uint64

// longestSharedKey is the longest key that has the same hash in both format versions.
const longestSharedKey = 32

// hasher returns the file's hash function under a draw, which adds to its seed.
func (p *preamble) hasher(draw uint8) hasher {
	seed := p.Seed + uint64(draw)
	h := hasher{seed: seed, hybrid: *hash.NewHybrid(seed), mixer: mix.NewMixer(seed), version2: p.Version >= 2, constant: forcedHash}
	if p.family() == HashUniversal {
		h.universal = hash.NewUniversal(seed)
	}
	h.special = h.universal != nil || h.constant != nil
	return h
}

func (h *hasher) sum(key []byte) uint64 {
	switch {
	case !h.special && mix.Short(len(key)): // saves a call
		a, b := mix.Words(key)
		return h.mixer.Mix(a, b, len(key))
	case !h.special && len(key) > longestSharedKey:
		if h.version2 {
			return h.mixer.Long(key)
		}
		return mix.XXH64(key, h.seed)
	case !h.special:
		return h.hybrid.Sum(key)
	case h.constant != nil:
		return *h.constant
	}
	return h.universal.Sum(key)
}
