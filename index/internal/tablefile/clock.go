package tablefile

import (
	"time"

	"github.com/hashidx/hashidx/index/internal/record"
)

// The clock never enters the slots, which stay a function of the log alone. An expired record keeps
// its slot until a delete record takes it away, and readers pass over it. So it never uncovers an older one.

// DeadlineVersion is the format version that a table needs for deadlines.
const DeadlineVersion = 2

// Moment is the time of one call. The clock is read when a deadline is first met or expected, and
// never again, so that no key expires halfway through the call. The zero value is ready for use.
type Moment struct{ now record.Deadline }

// Now returns the time of a call.
func (c *KeyMap) Now(m *Moment) record.Deadline {
	if m.now == 0 && c.clock != nil {
		m.now = record.DeadlineAt(c.clock())
	} else if m.now == 0 {
		m.now = record.Deadline(max(time.Now().UnixMilli(), 1))
	}
	return m.now
}

// Present reports whether r is a put that has not expired.
func (c *KeyMap) Present(r record.Record, m *Moment) bool {
	return r.Op == record.Put || r.Op == record.PutUntil && r.Deadline() > c.Now(m)
}
