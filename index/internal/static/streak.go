package static

import "sync/atomic"

// streak lets a run of hits skip the filter, which costs each a cache miss and
// pushes the pilots out of the cache. It changes speed only.
type streak struct {
	_     [64]byte // it is written, if seldom, and its neighbours are read all the time
	hits  atomic.Bool
	fixed bool
	_     [64]byte
}

// passed bets on hits for one key in 1,024 that pass the filter, so that lost bets
// cost little in time or in writes to a shared line.
func (t *streak) passed(h uint64) {
	if h>>24%1024 == 0 {
		t.hits.Store(true)
	}
}

// missed ends the bet.
func (t *streak) missed() {
	if t.hits.Load() && !t.fixed {
		t.hits.Store(false)
	}
}

// forever skips the filter for good, as find does with a source.
func (t *streak) forever() {
	t.fixed = true
	t.hits.Store(true)
}
