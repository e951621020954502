package static

import "sync/atomic"

// bitset is a set of small numbers that goroutines can add to at once.
type bitset []atomic.Uint32

func newBitset(n uint64, full bool) bitset {
	s := make(bitset, n/32+1)
	if full {
		for i := range s {
			s[i].Store(^uint32(0))
		}
	}
	return s
}

func (s bitset) has(i uint64) bool { return s[i/32].Load()&(1<<(i%32)) != 0 }
func (s bitset) clear(i uint64)    { s[i/32].And(^(1 << (i % 32))) }
func (s bitset) set(i uint64)      { s[i/32].Or(1 << (i % 32)) }
