package set

import "github.com/cespare/xxhash/v2"

// hashOf is Spark's xxhash64 of a string or binary column.
func hashOf(key []byte) int64 {
	var d xxhash.Digest
	d.ResetWithSeed(42)
	_, _ = d.Write(key) // it cannot fail
	return int64(d.Sum64())
}

// pmod is the remainder that is never negative, for n > 0.
func pmod(hash int64, n int) int {
	if n&(n-1) == 0 {
		return int(hash) & (n - 1)
	}
	r := hash % int64(n)
	return int(r + r>>63&int64(n)) // a branch would be mispredicted for half the keys
}

// Of returns the shard of a key, among n > 0.
func Of(key []byte, n int) int { return pmod(hashOf(key), n) }

// A stride tells into how many shards some keys were split. The hashes in one shard of n
// differ by multiples of n, so the greatest common divisor of the differences soon falls to n.
//
// Without it, the first 4 shards of 8 would pass for a set of 4: each key is in its own
// shard by either count, and the other half would be silently absent.
type stride struct {
	divisor     uint64
	differences int64
}

// enoughDifferences leave a chance of about 2^-40 that the divisor is still too large.
const enoughDifferences = 40

// add takes two hashes from one shard.
func (s *stride) add(a, b int64) { s.merge(stride{uint64(max(a, b) - min(a, b)), 1}) }

func (s *stride) merge(other stride) {
	s.differences += other.differences
	for rest := other.divisor; rest != 0; {
		s.divisor, rest = rest, s.divisor%rest
	}
}

// exceeds reports whether the keys were surely split into more than n shards.
func (s stride) exceeds(n int) bool {
	return s.differences >= enoughDifferences && s.divisor > uint64(n)
}
