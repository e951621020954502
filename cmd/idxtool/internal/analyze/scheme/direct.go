package scheme

// DirectLimit bounds the keys of a direct table, and so its size to 128 MiB.
const DirectLimit = 1 << 24

type direct struct{ slots }

// NewDirect returns a table in which key k has slot k. It starts with m slots
// and extends to the largest key inserted, which must be below [DirectLimit].
func NewDirect(m int) Table { return &direct{make(slots, m)} }

func (t *direct) Find(k Key) (bool, int) {
	return k < Key(len(t.slots)) && t.slots[k] != empty, 1
}

func (t *direct) Insert(k Key) (int, error) {
	if k >= DirectLimit {
		return 0, ErrFull
	}
	if short := int(k) + 1 - len(t.slots); short > 0 {
		t.slots = append(t.slots, make(slots, short)...)
	}
	t.slots[k] = holding(k)
	return 1, nil
}

func (t *direct) Delete(k Key) (bool, int) {
	found, probes := t.Find(k)
	if found {
		t.slots[k] = empty
	}
	return found, probes
}
