package index

import (
	"bytes"
	"runtime/debug"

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
	err = t.write(func(w *writer) error {
		var m match
		if err := w.prepare(&m, op, key, value); err != nil {
			return err
		}
		if found = m.found(); found && previous != nil {
			*previous = bytes.Clone(m.value())
		}
		if !found && op == record.Delete {
			return nil
		}
		return w.commit(&m, op, key, value)
	})
	return found, err
}

// write runs fn as one write, durable on return if the options ask for that.
func (t *Table) write(fn func(w *writer) error) error {
	if !t.opts.SyncWrites {
		return t.locked(fn)
	}
	var upTo uint64
	err := t.locked(func(w *writer) error {
		defer func() { upTo = w.written }()
		return fn(w)
	})
	if err != nil {
		return err
	}
	return t.writer.flush(upTo)
}

// locked runs fn with the writer to itself, guarded.
func (t *Table) locked(fn func(w *writer) error) (err error) {
	w := t.writer
	if w == nil {
		return t.errNoWriter()
	}
	t.mu.Lock()
	defer w.unlock(&err)
	if err := w.usable(); err != nil {
		return err
	}
	defer w.view.guard(debug.SetPanicOnFault(true), &err)
	return fn(w)
}

func (t *Table) errNoWriter() error {
	if v := t.current.Load(); v != nil {
		return named(v.path, ErrReadOnly)
	}
	return ErrClosed
}

func (w *writer) unlock(err *error) {
	if w.midway {
		w.midway = false
		_ = w.fail(*err) // it is on its way to the caller
	}
	w.table.mu.Unlock()
}

func (w *writer) usable() error {
	if w.table.current.Load() == nil {
		return ErrClosed
	}
	return w.failed
}

// prepare finds key and does all that can fail harmlessly before it is changed.
func (w *writer) prepare(m *match, op record.Op, key, value []byte) error {
	for {
		if err := w.core.find(m, key, w.core.hasher.sum(key)); err != nil {
			return err
		}
		keys := w.totals.keys
		if !m.found() {
			if op == record.Delete {
				return nil
			}
			keys++
		}
		v := w.view
		if err := w.makeRoom(keys, m.cursor.Steps, uint64(record.Size(len(key), len(value)))); err != nil || w.view == v {
			return err
		}
		// m points into a mapping that has gone.
	}
}

// commit appends one record and updates the slots.
func (w *writer) commit(m *match, op record.Op, key, value []byte) error {
	w.midway = true
	offset := w.totals.end
	w.totals.end = w.append(offset, op, key, value)
	w.view.board.logged().Store(w.totals.end)
	if err := w.core.update(&w.totals, m, op, offset, w.totals.end-offset); err != nil {
		return err
	}
	w.settle()
	return nil
}

// append writes a record in room that is reserved, and returns its end.
func (w *writer) append(offset uint64, op record.Op, key, value []byte) uint64 {
	b := record.Append(w.core.log.Bytes[offset:offset], op, key, value)
	record.Seal(b, w.header.Salt, offset)
	return offset + uint64(len(b))
}

// settle ends a write.
func (w *writer) settle() {
	w.view.board.keys().Store(w.totals.keys)
	w.view.board.applied().Store(w.totals.end)
	w.written++
	w.midway = false
}
