package probe

import "iter"

// Scan passes on the offsets below end, up to len(buf) at a time, with the number of slots
// that it read for them. If it meets a slot that is not sound, it returns its index and ErrDamaged.
//
// Beside a writer, it finds each offset that stays in the slots, perhaps twice. Shifts
// only move keys back, and never past an empty slot, so it goes backwards from one.
func (s Slots) Scan(end uint64, buf []uint64, found func(offsets []uint64, slots int) error) (bad uint64, err error) {
	i, left := uint64(len(s)-1), len(s)
	for i > 0 && s.At(i) != Empty {
		i--
	}
	for left > 0 {
		count, n := min(left, len(buf)), uint64(0)
		for range count {
			slot := s.At(i)
			if !slot.Sound() {
				return i, ErrDamaged
			}
			buf[n] = slot.Offset()
			n += slot.keys() & ((slot.Offset() - end) >> 63)
			if i == 0 {
				i = uint64(len(s))
			}
			i--
		}
		if err := found(buf[:n], count); err != nil {
			return 0, err
		}
		left -= count
	}
	return 0, nil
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
