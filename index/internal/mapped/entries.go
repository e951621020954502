package mapped

// Entry is a key with its value.
type Entry struct{ Key, Value []byte }

// Source calls add for each of a set of records, whose keys are distinct.
type Source func(add func(key, value []byte) error) error

// A batch of entries shares one guard, and stays in the first-level cache.
const batchEntries, batchBytes = 128, 8 << 10

// Entries turns next into the loop of All. next sets the entry's slices, which
// may point into the view, or reports the end. Entries are copied out, a batch at
// a time, since a fault in the loop body could not be recovered from.
func (v *View) Entries(next func(*Entry) (bool, error), yield func(Entry, error) bool) {
	var (
		e    Entry
		more = true
		buf  []byte
		ends = make([]int, 0, 2*batchEntries) // of each key and value in buf
	)
	fill := func() (err error) {
		for buf, ends = buf[:0], ends[:0]; len(ends) < cap(ends) && len(buf) < batchBytes; {
			if more, err = next(&e); !more || err != nil {
				break
			}
			buf = append(append(buf, e.Key...), e.Value...)
			ends = append(ends, len(buf)-len(e.Value), len(buf))
		}
		return err
	}
	for more {
		err := v.Guarded(fill)
		for start, rest := 0, ends; len(rest) >= 2; start, rest = rest[1], rest[2:] {
			if !yield(Entry{buf[start:rest[0]:rest[0]], buf[rest[0]:rest[1]:rest[1]]}, nil) {
				return
			}
		}
		if err != nil {
			yield(Entry{}, err)
			return
		}
	}
}
