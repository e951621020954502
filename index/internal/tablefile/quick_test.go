package tablefile

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index/internal/cpu"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// keyMapWith returns an unchecked keyMap with one record, in slot 0, and room after it.
func keyMapWith(key, value string) *KeyMap {
	c := &KeyMap{Slots: make(probe.Slots, 1)}
	c.Slots.Set(probe.Cursor{}, 0)
	c.Log.Bytes = append(record.Append(nil, record.Put, []byte(key), []byte(value)), make([]byte, 300)...)
	return c
}

// A length of two bytes moves the key on by one. If it were read as one byte, a key
// that repeats the byte before it would still match.
func TestQuickLengthsOfEverySize(t *testing.T) {
	for _, keyLen := range []int{0, 1, 3, 4, 31, 32, 4095, 4096, 1<<16 - 1} {
		for _, valueLen := range []int{0, 5, 127, 128, record.Long - 33, record.Long - 32, 1<<14 - 1, 1 << 14, 1 << 21} {
			key, value := strings.Repeat("\x01", keyLen), strings.Repeat("v", valueLen)
			c, dst := keyMapWith(key, value), make([]byte, valueLen)
			if size := SizeOf(c.quickValue(dst[:0], []byte(key), c.Slots.At(0), new(Moment))); size != valueLen || string(dst) != value {
				t.Errorf("a key of %d bytes and a value of %d gave %d", keyLen, valueLen, size)
			}
		}
	}
}

func TestRecordPastTheLog(t *testing.T) {
	for keyLen, valueLen := range map[int]int{3: 5, 31: 127, 32: 128, 40: record.Long} {
		key := strings.Repeat("k", keyLen)
		c := keyMapWith(key, strings.Repeat("v", valueLen))
		whole := record.Size(keyLen, valueLen)
		for end, want := range map[int]int{whole: valueLen, whole - 1: quick.Unsure, 0: quick.Unsure} {
			c.Log.Bytes = c.Log.Bytes[:end]
			if size := SizeOf(c.quickValue(nil, []byte(key), c.Slots.At(0), new(Moment))); size != want {
				t.Errorf("a log of %d bytes gave %d, want %d", end, size, want)
			}
		}
	}
}

func TestQuickKeys(t *testing.T) {
	CheckQuickKeys(t, len("value"), func(key, value string) ([]byte, func([]byte) int) {
		c := keyMapWith(key, value)
		return c.Log.Bytes, func(key []byte) int { return SizeOf(c.quickValue(nil, key, c.Slots.At(0), new(Moment))) }
	})
}

// Two hashes share a home. The wanted one is always in some slot, and keeps being
// shifted back over the other.
func TestQuickMissIsNotOvertakenByAShift(t *testing.T) {
	const wanted, other = 1, 2
	c := KeyMap{Slots: make(probe.Slots, 8), shifts: new(cpu.Word)}
	c.Slots.Reset()
	c.Slots.Add(wanted, 0)
	if RaceEnabled {
		t.Skip("slots are meant for a mapping; on the heap their stores count as races")
	}
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		defer done.Store(true)
		for range Scale(1_000_000) {
			c.Slots.Add(other, 0)
			c.Slots.Add(wanted, 0)
			for range 2 {
				if err := c.Slots.Remove(0, c.shifts, nil, func(_, _ uint64) {}); err != nil {
					t.Error(err)
					return
				}
			}
		}
	})
	missed := false
	for !done.Load() && !missed {
		missed = c.quickMiss(wanted)
	}
	if wg.Wait(); missed {
		t.Error("a false miss")
	}
}

// The first answer reads the clock, and the second finds it read.
func TestQuickDeadlines(t *testing.T) {
	const now = 1000
	key := []byte("a key")
	for _, value := range []string{"", "v", strings.Repeat("v", 120), strings.Repeat("v", record.Long)} {
		for deadline, want := range map[record.Deadline]int{now - 1: quick.Unsure, now: quick.Unsure, now + 1: len(value)} {
			c, reads, m := keyMapWith("", ""), 0, new(Moment)
			c.clock = func() time.Time { reads++; return time.UnixMilli(now) }
			c.Log.Bytes = (&record.Change{Op: record.PutUntil, Key: key, Value: []byte(value), Deadline: deadline}).AppendTo(nil)
			for range 2 {
				dst := make([]byte, len(value))
				if size := SizeOf(c.quickValue(dst[:0], key, c.Slots.At(0), m)); size != want || size >= 0 && string(dst) != value {
					t.Errorf("a value of %d bytes until %d gave %d", len(value), deadline, size)
				}
			}
			if reads != 1 {
				t.Errorf("the clock was read %d times", reads)
			}
		}
	}
}

// These have the key, and then bytes that would pass for a late deadline.
func TestQuickTakesOnlyPuts(t *testing.T) {
	key, late := []byte("a key"), strings.Repeat("\x7F", 2*record.DeadlineSize)
	for op, valueLen := range map[record.Op]int{record.Delete: len(late), record.Batch: len(late), record.None: record.DeadlineSize - 1} {
		c := keyMapWith("", "")
		c.Log.Bytes = append(record.Append(nil, op, key, []byte(late[:valueLen])), late...)
		if value := c.quickValue(nil, key, c.Slots.At(0), &Moment{now: 1}); value != nil {
			t.Errorf("op %d gave %q", op, value)
		}
	}
}
