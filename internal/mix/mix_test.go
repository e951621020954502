package mix

import (
	"math/bits"
	"testing"
)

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
