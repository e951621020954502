package analyze

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/hashidx/hashidx/hash"
)

// A Sample keeps a bounded number of distinct keys: those of lowest rank, where
// a key's rank is a hash of it. So neither the order of the input nor how often
// a key repeats has any say in which are kept.
type Sample struct {
	limit int
	rank  *hash.Universal

	kept     map[string]*keptKey
	overflow bool   // some keys have been dropped
	cutoff   uint64 // the lowest rank dropped

	rows     int64
	integers bool   // every key so far is a decimal integer
	largest  uint64 // of those integers
}

type keptKey struct {
	key  string
	rank uint64
	rows int64
}

// NewSample returns an empty sample of at most limit keys, which is positive.
func NewSample(limit int, seed uint64) *Sample {
	// Ranks must not come from a function that is to be measured.
	return &Sample{limit: limit, rank: hash.NewUniversal(^seed), kept: map[string]*keptKey{}, integers: true}
}

// Add offers a key to the sample.
func (s *Sample) Add(key []byte) {
	s.rows++
	if s.integers {
		var n uint64
		n, s.integers = parseInteger(key)
		s.largest = max(s.largest, n)
	}
	rank := s.rank.Sum(key)
	if s.overflow && rank >= s.cutoff {
		return
	}
	k := s.kept[string(key)]
	if k == nil {
		k = &keptKey{key: string(key), rank: rank}
		s.kept[k.key] = k
	}
	k.rows++
	if len(s.kept)/2 >= s.limit {
		s.trim()
	}
}

// parseInteger accepts one spelling of each number, as "7" and "007" are two keys.
func parseInteger(key []byte) (uint64, bool) {
	n, err := strconv.ParseUint(string(key), 10, 63)
	return n, err == nil && (key[0] != '0' || len(key) == 1)
}

// trim drops the keys beyond the limit, and returns the rest by rank.
func (s *Sample) trim() []*keptKey {
	keys := make([]*keptKey, 0, len(s.kept))
	for _, k := range s.kept {
		keys = append(keys, k)
	}
	slices.SortFunc(keys, func(a, b *keptKey) int {
		if a.rank == b.rank {
			return strings.Compare(a.key, b.key)
		}
		return cmp.Compare(a.rank, b.rank)
	})
	if len(keys) <= s.limit {
		return keys
	}
	s.overflow, s.cutoff = true, keys[s.limit].rank
	for _, k := range keys[s.limit:] {
		delete(s.kept, k.key)
	}
	return keys[:s.limit]
}

// distinct returns the number of distinct keys offered, and a number that it is
// very unlikely to exceed. The sample must have been trimmed.
func (s *Sample) distinct() (likely, most int64) {
	kept := float64(len(s.kept))
	if !s.overflow {
		return int64(kept), int64(kept)
	}
	// The kept keys are all those in a known fraction of the range of ranks.
	estimate := kept * 0x1p64 / float64(s.cutoff)
	margin := 1 + 4/math.Sqrt(kept) // four standard errors
	bound := func(n float64) int64 { return int64(min(max(n, kept+1), float64(s.rows))) }
	if most = bound(estimate * margin); most == s.rows && s.duplicates() == 0 {
		return most, most
	}
	return bound(estimate), most
}

// duplicates counts the rows that repeat a kept key.
func (s *Sample) duplicates() (rows int64) {
	for _, k := range s.kept {
		rows += k.rows - 1
	}
	return rows
}
