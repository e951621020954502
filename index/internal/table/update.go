package table

import (
	"bytes"
	"context"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Update changes key to what fn makes of its value, provided that it still has that value
// by then, and otherwise starts again. fn keeps its result within the limits.
func (t *Table) Update(key []byte, fn func(value []byte, found bool) (next []byte, keep bool, err error)) error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	for changed := true; changed; {
		value, found, err := t.Get(key)
		if err != nil {
			return err
		}
		next, keep, err := fn(bytes.Clone(value), found) // which may write to its argument
		if err != nil {
			return err
		}
		op := record.Put
		if !keep {
			op, next = record.Delete, nil
		}
		err = t.write(context.Background(), func(w *writer) error {
			var m match
			if err := w.keyMap.find(&m, key, w.keyMap.hasher.Sum(key)); err != nil {
				return err
			}
			if changed = m.found() != found || found && !bytes.Equal(m.value(), value); changed {
				return nil
			}
			_, err := w.change(op, key, next, nil)
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
