package scheme

// probing is open addressing that deletes by leaving a tombstone. An insertion
// reuses the first tombstone on its way; nothing else clears them.
type probing struct {
	slots
	home Hash
	// step returns the distance from k's first probe to its second.
	step func(k Key) int
	// quadratic replaces that constant step with the offsets +1, -1, +4, -4, …
	quadratic bool
}

func newLinear(m int, home Hash) *probing {
	return &probing{slots: make(slots, m), home: home, step: func(Key) int { return 1 }}
}

// NewTombstones returns a table of m slots that probes linearly.
func NewTombstones(m int, home Hash) Table { return newLinear(m, home) }

// NewQuadratic returns a table of m slots that probes at 1, 4, 9, … slots to
// each side of a key's home. That reaches every slot if m is a prime that
// leaves 3 when divided by 4.
func NewQuadratic(m int, home Hash) Table {
	t := newLinear(m, home)
	t.quadratic = true
	return t
}

// NewDouble returns a table of m slots in which each key probes with a step of
// its own, from 1 to m-1. That reaches every slot if m is a prime.
func NewDouble(m int, home Hash, step func(k Key) int) Table {
	return &probing{slots: make(slots, m), home: home, step: step}
}

// search returns the slot of k, or else the first free slot on its way, or -1.
func (t *probing) search(k Key) (at int, found bool, probes int) {
	m := len(t.slots)
	home, step, free := t.home(k, m), t.step(k), -1
	for at = home; probes < m; {
		probes++
		s := t.slots[at]
		if s == holding(k) {
			return at, true, probes
		}
		if s < firstKey && free < 0 {
			free = at
		}
		if s == empty {
			break
		}
		if t.quadratic {
			at = home + squareOffset(probes, m)
		} else {
			at += step
		}
		if at >= m {
			at -= m
		}
	}
	return free, false, probes
}

// squareOffset returns the i-th of +1, -1, +4, -4, … modulo m, counting from 1.
func squareOffset(i, m int) int {
	root := int64(i+1) / 2
	square := int(root * root % int64(m))
	if i%2 == 0 {
		return m - square
	}
	return square
}

func (t *probing) Find(k Key) (bool, int) {
	_, found, probes := t.search(k)
	return found, probes
}

func (t *probing) Insert(k Key) (int, error) {
	at, _, probes := t.search(k)
	if at < 0 {
		return probes, ErrFull
	}
	t.slots[at] = holding(k)
	return probes, nil
}

func (t *probing) Delete(k Key) (bool, int) {
	at, found, probes := t.search(k)
	if found {
		t.slots[at] = tombstone
	}
	return found, probes
}

// shifting is linear probing that leaves no tombstones.
type shifting struct{ *probing }

// NewBackwardShift returns a table of m slots that probes linearly, and closes
// the gap that a deletion leaves by moving later keys of the run back. Tables
// in files work this way.
func NewBackwardShift(m int, home Hash) Table { return shifting{newLinear(m, home)} }

func (t shifting) Delete(k Key) (bool, int) {
	gap, found, probes := t.search(k)
	if !found {
		return false, probes
	}
	m := len(t.slots)
	distance := func(from, to int) int { return (to - from + m) % m }
	t.slots[gap] = empty
	for at := (gap + 1) % m; t.slots[at] != empty; at = (at + 1) % m {
		probes++
		// A key may move back as far as its home, and no further.
		if distance(t.home(t.slots[at].key(), m), at) >= distance(gap, at) {
			t.slots[gap], t.slots[at] = t.slots[at], empty
			gap = at
		}
	}
	return true, probes + 1
}
