package record

import (
	"encoding/binary"
	"math"
	"time"
)

// Deadline is a time in Unix milliseconds. A key is absent from its deadline on.
type Deadline uint64

const (
	// Never is the deadline of a record that has none.
	Never Deadline = math.MaxUint64
	// latest is the end of the year 9999, which is the last time that RFC 3339 can write.
	latest Deadline = 253_402_300_799_999

	// DeadlineSize is how much of a value a deadline takes.
	DeadlineSize = 8
)

// DeadlineAt rounds t down, into the range from 1970 to 9999. The zero time is Never.
func DeadlineAt(t time.Time) Deadline {
	switch seconds := t.Unix(); {
	case t.IsZero():
		return Never
	case seconds < 0:
		return 1
	case seconds > int64(latest/1000):
		return latest
	}
	return max(Deadline(t.UnixMilli()), 1)
}

// DeadlineIn returns the deadline at the start of a stored value.
func DeadlineIn(value []byte) Deadline { return Deadline(binary.LittleEndian.Uint64(value)) }

// Time is the inverse of DeadlineAt.
func (d Deadline) Time() time.Time {
	if d == Never {
		return time.Time{}
	}
	return time.UnixMilli(int64(min(d, latest)))
}

// After returns the deadline that is ttl after d.
func (d Deadline) After(ttl time.Duration) Deadline {
	return min(d+Deadline(ttl.Milliseconds()), latest)
}
