package static

// lookup returns the stored value of a key that has the hash h. Every lookup takes the same
// steps: the filter, quickHit and find. GetMany spreads the first two over many keys, and
// quickGet has them in line.
func (v *view) lookup(key []byte, h uint64) (stored []byte, found bool, err error) {
	if !v.turnsAway(h) {
		if stored = v.quickHit(key, h); stored != nil {
			return stored, true, nil
		}
	}
	// The filter counts even during a streak, so that damage elsewhere fails no more misses then.
	if at := v.FilterAt(h); v.source == nil && !v.direct.passes(at, h) {
		err = v.check(at, at+8)
	} else {
		stored, found, err = v.find(key, h)
	}
	if !found {
		v.streak.missed()
	}
	return stored, found, err
}

// quickHit returns the stored value of a key if the way to it is already checked, or else nil.
func (v *view) quickHit(key []byte, h uint64) []byte {
	if v.direct.inBuckets {
		return v.buckets().quickHit(key, h)
	}
	if c := v.cells(); v.direct.inCells {
		return c.quickValue(nil, key, c.quickSlot(h))
	}
	return nil
}

// find is the plain lookup, which has the last word. It reads from any source, checks what
// its answer depends on, and reports damage.
func (v *view) find(key []byte, h uint64) (stored []byte, found bool, err error) {
	if v.Packed {
		return v.buckets().find(key, h)
	}
	return v.cells().find(key, h)
}
