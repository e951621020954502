package format

import (
	"github.com/hashidx/hashidx/hash"
	"github.com/hashidx/hashidx/internal/intercept"
	"github.com/hashidx/hashidx/internal/mix"
)

// Hasher is a file's hash function. It is not an interface or a func, since
// passing a key through either would force the caller's key onto the heap.
type Hasher struct {
	// If Mixes, the hash of a short key is that of Mixer, which a lookup can inline.
	Mixes bool
	Mixer mix.Mixer

	hybrid    hash.Hybrid
	version2  bool // long keys get the mixer too
	universal *hash.Universal
	constant  *uint64
}

// LongestSharedKey is the longest key that has the same hash in both static format versions. Tables have one hash in both.
const LongestSharedKey = 32

// Hasher returns the file's hash function under a draw, which adds to its seed.
func (p Preamble) Hasher(draw uint8) Hasher {
	seed := p.Seed + uint64(draw)
	h := Hasher{Mixer: mix.NewMixer(seed), hybrid: *hash.NewHybrid(seed), version2: p.Kind == Static && p.Version >= 2}
	if p.Family == Universal {
		h.universal = hash.NewUniversal(seed)
	}
	h.Mixes = h.universal == nil
	return h
}

// On returns h, unless a test's system forces one hash on every key.
func (h Hasher) On(s *intercept.System) Hasher {
	if s != nil && s.ForcedHash != nil {
		h.constant, h.Mixes = s.ForcedHash, false
	}
	return h
}

// Sum returns the hash of key.
func (h *Hasher) Sum(key []byte) uint64 {
	switch {
	case h.Mixes && mix.Short(len(key)): // saves a call
		a, b := mix.Words(key)
		return h.Mixer.Mix(a, b, len(key))
	case h.Mixes && h.version2 && len(key) > LongestSharedKey:
		return h.Mixer.Long(key)
	case h.Mixes:
		return h.hybrid.Sum(key)
	case h.constant != nil:
		return *h.constant
	}
	return h.universal.Sum(key)
}

// SumAll sets hashes[i] to the hash of keys[i], without a call for each short key.
func (h *Hasher) SumAll(hashes []uint64, keys [][]byte) {
	hashes = hashes[:len(keys)]
	for i, key := range keys {
		if h.Mixes && mix.Short(len(key)) {
			a, b := mix.Words(key)
			hashes[i] = h.Mixer.Mix(a, b, len(key))
		} else {
			hashes[i] = h.Sum(key)
		}
	}
}
