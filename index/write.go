package index

import (
	"context"
	"fmt"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Put sets the value of key. It returns [ErrFull] for a new key in a table that
// is at its capacity and does not grow.
func (t *Table) Put(key, value []byte) error {
	_, err := t.change(record.Put, key, value, nil)
	return err
}

// Swap is like Put, and returns a copy of the value that it replaced.
func (t *Table) Swap(key, value []byte) (previous []byte, found bool, err error) {
	found, err = t.change(record.Put, key, value, &previous)
	return previous, found, err
}

// Delete removes key, and reports whether it was present.
func (t *Table) Delete(key []byte) (found bool, err error) {
	return t.change(record.Delete, key, nil, nil)
}

// GetAndDelete is like Delete, and returns a copy of the value that it removed.
func (t *Table) GetAndDelete(key []byte) (previous []byte, found bool, err error) {
	found, err = t.change(record.Delete, key, nil, &previous)
	return previous, found, err
}

func (t *Table) change(op record.Op, key, value []byte, previous *[]byte) (found bool, err error) {
	if err := checkSizes(key, value); err != nil {
		return false, err
	}
	return t.inner.Change(op, key, value, previous)
}

// Sync makes every write so far durable. Calls that overlap share a flush. If it
// fails, the handle refuses writes from then on.
func (t *Table) Sync() error { return t.inner.Sync() }

// Compact rewrites the table without its dead records. Reads go on meanwhile and
// writes wait. It needs disk space for the new file beside the old; if it fails,
// the table is as it was.
func (t *Table) Compact(ctx context.Context) error { return t.inner.Compact(ctx) }

// Resize is like Compact, and also sets the capacity. It returns [ErrFull] if the
// keys would not fit. A table that grows goes on growing.
func (t *Table) Resize(ctx context.Context, capacity int) error {
	if capacity < 1 {
		return fmt.Errorf("capacity %d is less than 1", capacity)
	}
	if err := checkCapacity(capacity); err != nil {
		return err
	}
	return t.inner.Resize(ctx, capacity)
}
