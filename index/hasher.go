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
	special   bool      // one of the next two applies instead
	universal *hash.Universal
	constant  *uint64
}

// forcedHash, which only tests set, is the hash of every key.
var forcedHash *uint64

func newHasher(family HashFamily, seed uint64) hasher {
	h := hasher{hybrid: *hash.NewHybrid(seed), mixer: mix.NewMixer(seed), constant: forcedHash}
	if family == HashUniversal {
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
	case !h.special:
		return h.hybrid.Sum(key)
	case h.constant != nil:
		return *h.constant
	}
	return h.universal.Sum(key)
}
