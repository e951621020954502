package mix

import (
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/cespare/xxhash/v2"
)

func TestXXH64AgreesWithAnotherImplementation(t *testing.T) {
	rng := rand.NewChaCha8([32]byte{})
	for n := range 300 {
		key, seed := make([]byte, n), rng.Uint64()
		_, _ = rng.Read(key)
		d := xxhash.NewWithSeed(seed)
		if _, _ = d.Write(key); XXH64(key, seed) != d.Sum64() {
			t.Fatalf("%d bytes gave %x, want %x", n, XXH64(key, seed), d.Sum64())
		}
	}
}

// Keys of zeros are the hardest case for a hash that multiplies its input.
func TestLongSeesEveryBitAndTheLength(t *testing.T) {
	m, seen := NewMixer(0), map[uint64]bool{}
	var flips, changed int
	for n := 33; n <= 130; n++ {
		key := make([]byte, n)
		plain := m.Long(key)
		seen[plain] = true
		for bit := range 8 * n {
			key[bit/8] ^= 1 << (bit % 8)
			seen[m.Long(key)] = true
			flips, changed = flips+1, changed+bits.OnesCount64(m.Long(key)^plain)
			key[bit/8] = 0
		}
	}
	if mean := float64(changed) / float64(flips); len(seen) != flips+98 || mean < 31.9 || mean > 32.1 {
		t.Errorf("%d hashes for %d keys; a bit changes %.2f of them", len(seen), flips+98, mean)
	}
}
