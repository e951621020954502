package index

import (
	"context"
	"fmt"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Put sets the value of key. It returns [ErrFull] for a new key in a table that
// is at its capacity and does not grow, or if Options.MaxBytes leaves no room. On a full
// disk it returns the system's error for that, and has no effect.
//
// It replaces any deadline that the key has, with Options.TTL or with none.
func (t *Table) Put(key, value []byte) error {
	_, err := t.change(&record.Change{Op: record.Put, Key: key, Value: value}, nil)
	return err
}

// Swap is like Put, and returns a copy of the value that it replaced.
func (t *Table) Swap(key, value []byte) (previous []byte, found bool, err error) {
	found, err = t.change(&record.Change{Op: record.Put, Key: key, Value: value}, &previous)
	return previous, found, err
}

// Delete removes key, and reports whether it was present.
func (t *Table) Delete(key []byte) (found bool, err error) {
	return t.change(&record.Change{Op: record.Delete, Key: key}, nil)
}

// GetAndDelete is like Delete, and returns a copy of the value that it removed.
func (t *Table) GetAndDelete(key []byte) (previous []byte, found bool, err error) {
	found, err = t.change(&record.Change{Op: record.Delete, Key: key}, &previous)
	return previous, found, err
}

// Update replaces the value of key with next, or deletes the key if keep is false, as one
// atomic step. It suits counters and compare-and-swap.
//
// fn gets a copy of the value, which it may change and return. It runs without the lock, and
// runs again if the key has changed meanwhile, so it should do nothing that cannot be repeated,
// and must not write that key itself. Its error changes nothing, and is returned as it is.
//
// The key keeps its deadline, so a key that expires while fn runs stays expired. A new key
// gets Options.TTL.
func (t *Table) Update(key []byte, fn func(value []byte, found bool) (next []byte, keep bool, err error)) error {
	if fn == nil {
		return errNoCallback
	}
	if err := checkSizes(key, nil); err != nil {
		return err
	}
	return t.inner.Update(key, func(value []byte, found bool) ([]byte, bool, error) {
		next, keep, err := fn(value, found)
		if keep && err == nil {
			err = checkSizes(key, next)
		}
		return next, keep, err
	})
}

func (t *Table) change(c *record.Change, previous *[]byte) (found bool, err error) {
	if err := checkSizes(c.Key, c.Value); err != nil {
		return false, err
	}
	return t.inner.Change(c, previous)
}

// Sync makes every write so far durable. Calls that overlap share a flush. If it
// fails, the handle refuses writes from then on.
func (t *Table) Sync() error { return t.inner.Sync() }

// Compact rewrites the table without its dead records and expired keys. It keeps the capacity.
// It returns when that is done,
// while reads and writes go on in other goroutines. It needs disk space for the new file
// beside the old. If it fails, or ctx or Close ends it, the table stays in the old one.
func (t *Table) Compact(ctx context.Context) error { return t.inner.Compact(ctx) }

// Resize is like Compact, and also sets the capacity. It returns [ErrFull] if the
// keys would not fit. It does not turn off automatic growth. While it runs, a write that
// needs more than the smaller of the two capacities waits for it to end.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	if capacity < 1 {
		return fmt.Errorf("capacity %d is less than 1", capacity)
	}
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	return t.inner.Resize(ctx, capacity)
}

// DeleteFunc removes the entries for which del returns true, and returns how many it removed.
// It is one write, which is durable when it returns: an error, a kill or a power cut leaves all of
// those entries or none. Reads and writes go on meanwhile, and a key that is written meanwhile stays.
//
// It works like [Table.Compact], so it needs disk space only for the entries that stay. It calls del once
// for each entry. del may read the table. It must not write to it or close it, and must not change or keep
// the slices that it is given.
func (t *Table) DeleteFunc(ctx context.Context, del func(key, value []byte) bool) (deleted int64, err error) {
	if del == nil {
		return 0, errNoCallback
	}
	n, err := t.inner.DeleteFunc(ctx, del)
	return int64(n), err
}

// Clear is like [Table.DeleteFunc] for every entry, but does not read them. A table that grows
// goes back to a small capacity.
func (t *Table) Clear(ctx context.Context) error { return t.inner.Clear(ctx) }
