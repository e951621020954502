package index

import (
	"context"
	"iter"
	"time"

	"github.com/hashidx/hashidx/index/internal/record"
)

// PutUntil is like Put, and gives the key a deadline. Once that has passed, the key is absent to
// every lookup and scan, in every process. A writer removes it in the background, and until then Len,
// Info and Stats still count it. The zero time means never, whatever Options.TTL says.
//
// A deadline is stored as a date and time, rounded down to a millisecond, so it holds across restarts
// and follows the system's clock. A deadline after the year 9999 counts as the end of that year.
//
// The first deadline moves the file to format version 2.
func (t *Table) PutUntil(key, value []byte, deadline time.Time) error {
	c := putUntil(key, value, deadline)
	_, err := t.change(&c, nil)
	return err
}

func putUntil(key, value []byte, deadline time.Time) record.Change {
	return record.Change{Op: record.PutUntil, Key: key, Value: value, Deadline: record.DeadlineAt(deadline)}
}

// SetDeadline changes the deadline of key, and reports whether key was present. The zero time
// means never. It writes the value again, so it costs as much as a put.
func (t *Table) SetDeadline(key []byte, deadline time.Time) (found bool, err error) {
	if err := checkSizes(key, nil); err != nil {
		return false, err
	}
	return t.inner.SetDeadline(key, record.DeadlineAt(deadline))
}

// Deadline returns the deadline of key, which is the zero time if it has none.
func (t *Table) Deadline(key []byte) (deadline time.Time, found bool, err error) {
	d, found, err := t.inner.Deadline(key)
	return d.Time(), found, err
}

// Item is a key with its value and its deadline. The zero Deadline means never.
type Item struct {
	Key, Value []byte
	Deadline   time.Time
}

// Items is like [Table.All], with deadlines.
func (t *Table) Items() iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		t.inner.Records()(func(r record.Record, err error) bool {
			return yield(Item{r.Key(), r.Value(), r.Deadline().Time()}, err)
		})
	}
}

// LoadItems is like [Table.Load], with deadlines. Options.TTL does not apply.
func (t *Table) LoadItems(ctx context.Context, items iter.Seq2[Item, error]) error {
	return load(ctx, t, items, func(i Item) record.Change { return putUntil(i.Key, i.Value, i.Deadline) })
}
