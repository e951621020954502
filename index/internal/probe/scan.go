package probe

import "iter"

// Scan passes on the offsets in a range, up to len(buf) at a time, with the number of slots
// that it read for them. If it meets a slot that is not sound, it returns its index and ErrDamaged.
//
// Beside a writer, it finds each offset that stays in the slots, perhaps twice. Shifts
// only move keys back, and never past an empty slot, so it goes backwards from one.
func (s Slots) Scan(from, to uint64, buf []uint64, found func(offsets []uint64, slots int) error) (bad uint64, err error) {
	start := len(s) - 1
	for start > 0 && s.At(uint64(start)) != Empty {
		start--
	}
	for _, side := range [...][2]int{{0, start + 1}, {start + 1, len(s)}} {
		for first, end := side[0], side[1]; end > first; end -= len(buf) {
			at := max(end-len(buf), first)
			n, bad := s[at:end].offsetsIn(from, to, buf)
			if bad >= 0 {
				return uint64(at + bad), ErrDamaged
			}
			if err := found(buf[:n], end-at); err != nil {
				return 0, err
			}
		}
	}
	return 0, nil
}

// offsetsIn is Scan for no more slots than buf holds. bad is -1 if all are sound.
func (s Slots) offsetsIn(from, to uint64, buf []uint64) (n, bad int) {
	for i := len(s) - 1; i >= 0; i-- {
		slot := Slot(s[i].Load())
		if !slot.Sound() {
			return n, i
		}
		// Without a branch, which would be mispredicted half the time.
		offset := slot.Offset()
		buf[n] = offset
		n += int(slot.keys() & (((offset - to) &^ (offset - from)) >> 63))
	}
	return n, -1
}

// Occupied counts the slots that are not empty. It returns ErrDamaged if one is not sound.
func (s Slots) Occupied() (n uint64, err error) {
	for i := range s {
		slot := Slot(s[i].Load())
		if !slot.Sound() {
			return 0, ErrDamaged
		}
		n += slot.keys()
	}
	return n, nil
}

// NotPlainlyIn compares a range of s with as many other slots. It leaves out each offset that a
// search in those would come to first, and yields the rest. Only their keys can settle those.
func (s Slots) NotPlainlyIn(other Slots, from, to uint64) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i := from; i < to; i++ {
			slot := s.At(i)
			if slot == Empty {
				continue
			}
			if steps := slot.label()%64 - 1; steps < farProbe-1 && steps <= i {
				// Seek takes only the tag from the hash.
				_, first := other.Seek(Cursor{Hash: slot.label() >> 6, Index: i - steps})
				if first != Empty && first.Sound() && first.Offset() == slot.Offset() {
					continue
				}
			}
			if !yield(slot.Offset()) {
				return
			}
		}
	}
}
