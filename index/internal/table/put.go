package table

import (
	"bytes"
	"context"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Change puts or deletes one key, whose lengths are within the limits. If previous is
// not nil, it gets a copy of the old value. This file has the steps in their order.
func (t *Table) Change(op record.Op, key, value []byte, previous *[]byte) (found bool, err error) {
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

// prepare finds key and does all that can fail harmlessly before it is changed.
func (w *writer) prepare(m *match, op record.Op, key, value []byte) error {
	for {
		if err := w.keyMap.find(m, key, w.keyMap.hasher.Sum(key)); err != nil {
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

// makeRoom prepares for a write of size bytes that leaves the given number of
// keys, and has met one the given steps from home. It may change the view, and
// must then be called again.
func (w *writer) makeRoom(keys, steps, size uint64) error {
	h, t := &w.header, &w.totals
	switch {
	case keys > h.Capacity:
		if !h.AutoGrow || keys > MaxCapacity {
			return errFull(w.view.Path, keys, h.Capacity)
		}
		capacity := h.Capacity
		for capacity < keys {
			capacity = min(2*capacity, MaxCapacity)
		}
		return w.rewrite(context.Background(), capacity, false)
	case h.crowded(steps):
		return w.rewrite(context.Background(), h.Capacity, true)
	case t.dead > t.end/2 && t.dead >= w.compactAt && !w.reader.opts.NoAutoCompact:
		// The write does not depend on this. If it fails, try again when there is
		// twice as much to gain.
		v := w.view
		w.compactAt = 2 * t.dead
		if err := w.rewrite(context.Background(), h.Capacity, false); err != nil && w.usable() != nil {
			return err
		}
		if w.view == v {
			return w.makeRoom(keys, steps, size)
		}
	case !w.view.live:
		return w.begin()
	case t.end+size > w.room:
		if err := w.reserve(t.end + size); err != nil {
			return err
		}
		fallthrough
	case t.end+size > w.ready:
		w.advance(t.end + size)
	}
	return nil
}

// begin durably marks a clean file unclean, before its first change.
func (w *writer) begin() error {
	if w.view.live {
		return nil
	}
	if err := w.markUnclean(); err != nil {
		return w.fail(err)
	}
	w.view.board.restore(&w.header, w.totals)
	w.goLive()
	return nil
}

// commit appends one record and updates the slots.
func (w *writer) commit(m *match, op record.Op, key, value []byte) error {
	w.halfWritten = true
	offset := w.totals.end
	w.totals.end = w.append(offset, op, key, value)
	w.view.board.logged().Store(w.totals.end)
	if err := w.keyMap.update(&w.totals, m, op, offset, w.totals.end-offset); err != nil {
		return err
	}
	w.settle()
	return nil
}

// append writes a record in room that is reserved, and returns its end.
func (w *writer) append(offset uint64, op record.Op, key, value []byte) uint64 {
	b := record.Append(w.keyMap.log.Bytes[offset:offset], op, key, value)
	record.Seal(b, w.header.Salt, offset)
	return offset + uint64(len(b))
}

// settle ends a write.
func (w *writer) settle() {
	w.view.board.keys().Store(w.totals.keys)
	w.view.board.applied().Store(w.totals.end)
	w.written++
	w.halfWritten = false
}
