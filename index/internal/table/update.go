package table

import (
	"bytes"
	"context"

	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Update changes key to what fn makes of its value, provided that it still has that value
// by then, and otherwise starts again. fn keeps its result within the limits.
//
// Each try is of one moment. If the key expires while fn runs, its new value has expired too.
func (t *Table) Update(key []byte, fn func(value []byte, found bool) (next []byte, keep bool, err error)) error {
	if t.writer == nil {
		return t.errNoWriter()
	}
	for changed := true; changed; {
		var now tablefile.Moment
		value, found, err := quick.Get(t.getAppend(nil, key, &now))
		if err != nil {
			return err
		}
		next, keep, err := fn(bytes.Clone(value), found) // which may write to its argument
		if err != nil {
			return err
		}
		err = t.write(context.Background(), &now, func(w *writer) error {
			var m tablefile.Match
			if err := w.core.editor.Find(&m, key); err != nil {
				return err
			}
			if changed = w.core.editor.View.Present(m.Record, &now) != found || found && !bytes.Equal(m.Value(), value); changed {
				return nil
			}
			x := tablefile.Write{Change: record.Change{Op: record.Put, Key: key, Value: next}, Match: m}
			c := &x.Change
			if !keep {
				c.Op, c.Value = record.Delete, nil
			} else if found {
				c.Op, c.Deadline = record.PutUntil, m.Deadline()
			}
			c.Resolve(w.fallback(c.Op, &now))
			return w.change(&x, &now, false)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// SetDeadline writes the key's value again, with another deadline.
func (t *Table) SetDeadline(key []byte, deadline record.Deadline) (found bool, err error) {
	var now tablefile.Moment
	err = t.write(context.Background(), &now, func(w *writer) error {
		e := w.core.editor
		var m tablefile.Match
		if err := e.Find(&m, key); err != nil || !m.Found() || m.Deadline() == deadline {
			found = err == nil && e.View.Present(m.Record, &now)
			return err
		}
		x := tablefile.Write{Change: record.Change{Op: record.PutUntil, Key: key, Value: bytes.Clone(m.Value()), Deadline: deadline}, Match: m}
		x.Change.Resolve(record.Never)
		f, old := demand{}, m.Deadline()
		err := w.prepare(&x, &f)
		// The clock comes last. Making room can take long, and a key that has expired meanwhile must stay so.
		now = tablefile.Moment{}
		if found = old == record.Never || old > e.View.Now(&now); !found && !isWait(err) { // a job that was made must be run
			return nil
		}
		if err != nil {
			return err
		}
		return w.commit(&f, &now, func() error { return e.Commit(&x) })
	})
	return found && err == nil, err
}
