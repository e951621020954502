package mapped

import (
	"bytes"
	"io"
	"testing"
)

func TestEntriesComeWholeAndBeforeTheError(t *testing.T) {
	entry := func(i int) Entry {
		return Entry{bytes.Repeat([]byte{byte(i)}, i%3), bytes.Repeat([]byte{^byte(i)}, i%200)}
	}
	for _, count := range []int{0, 1, batchEntries, batchEntries + 1, 5 * batchEntries} {
		var made, seen int
		var last error
		new(View).Entries(func(e *Entry) (bool, error) {
			if made == count {
				return true, io.ErrUnexpectedEOF
			}
			*e = entry(made)
			made++
			return true, nil
		}, func(e Entry, err error) bool {
			if last = err; err != nil {
				return true
			}
			if want := entry(seen); !bytes.Equal(e.Key, want.Key) || !bytes.Equal(e.Value, want.Value) {
				t.Fatalf("entry %d is %v", seen, e)
			}
			_, _ = append(e.Key, 0xAA), append(e.Value, 0xAA) // must not reach the next
			seen++
			return true
		})
		if seen != count || last == nil {
			t.Errorf("%d of %d entries came, and then %v", seen, count, last)
		}
	}
}
