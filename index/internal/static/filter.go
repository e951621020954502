package static

import "sync/atomic"

// turnsAway reports whether the filter ends the lookup of a hash. That word of the filter
// may be unchecked.
func (v *view) turnsAway(h uint64) bool {
	if v.streak.hits.Load() {
		return false
	}
	if !v.direct.passes(v.FilterAt(h), h) {
		return true
	}
	v.streak.passed(h)
	return false
}

// streak lets a run of hits skip the filter, which costs each a cache miss and
// pushes the pilots out of the cache. It changes speed only: without it, hits take 1.03 to
// 1.24 times as long, and the more so the more keys there are.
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

// forever skips the filter for good. That is for a source, where the filter would cost a
// hit one more read and spare a miss at most one.
func (t *streak) forever() {
	t.fixed = true
	t.hits.Store(true)
}
