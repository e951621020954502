package table

import (
	"bytes"
	"context"
	"errors"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Change puts or deletes one key, whose lengths are within the limits. If previous is
// not nil, it gets a copy of the old value. This file has the steps in their order.
func (t *Table) Change(op record.Op, key, value []byte, previous *[]byte) (found bool, err error) {
	err = t.write(context.Background(), func(w *writer) (err error) {
		found, err = w.change(op, key, value, previous)
		return err
	})
	return found, err
}

// write runs fn as one write, durable on return if the options ask for that. If fn cannot
// go on without a job, it is run again after that.
func (t *Table) write(ctx context.Context, fn func(w *writer) error) error {
	var upTo, size, owed uint64
	var j *job
	for {
		err := t.locked(func(w *writer) error {
			start := w.totals.end
			err := fn(w)
			if upTo, size, j = w.written, w.totals.end-start, w.job.Load(); j != nil && size > 0 {
				owed = j.pace.owed(w.totals)
			}
			return err
		})
		if err == nil {
			break
		}
		if need, ok := errors.AsType[mustWait](err); ok {
			err = t.writer.complete(ctx, need)
		}
		if err != nil {
			return err
		}
	}
	if owed > 0 {
		j.holdBack(owed, size)
	}
	if t.opts.SyncWrites {
		return t.writer.flush(upTo, true)
	}
	return nil
}

func (w *writer) change(op record.Op, key, value []byte, previous *[]byte) (found bool, err error) {
	var m match
	if err := w.prepare(&m, op, key, value); err != nil {
		return false, err
	}
	if found = m.found(); found && previous != nil {
		*previous = bytes.Clone(m.value())
	}
	if !found && op == record.Delete {
		return false, nil
	}
	return found, w.commit(&m, op, key, value)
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
		size := uint64(record.Size(len(key), len(value)))
		if err := w.makeRoom(context.Background(), keys, m.cursor.Steps, size); err != nil || w.view == v {
			return err
		}
		// m points into a mapping that has gone.
	}
}

// makeRoom prepares for a write of size bytes that leaves the given number of
// keys, and has met one the given steps from home. It may change the view, and
// must then be called again.
func (w *writer) makeRoom(ctx context.Context, keys, steps, size uint64) error {
	h, t, j := &w.header, &w.totals, w.job.Load()
	switch {
	case j != nil && j.header.Capacity != h.Capacity && keys > min(h.Capacity, j.header.Capacity):
		return mustWait{done: j.done} // its outcome decides
	case keys > h.Capacity && (!h.AutoGrow || keys > MaxCapacity):
		return errFull(w.view.Path, keys, h.Capacity)
	case keys > h.Capacity:
		return w.needJob(ctx, h.capacityFor(keys), false)
	case h.crowded(steps):
		return w.needJob(ctx, h.Capacity, true)
	case !w.view.live:
		return w.begin()
	case j == nil && (keys > t.keys && keys > h.growAt() || w.compactionDue()):
		w.startJob(keys)
	}
	if t.end+size > w.room {
		if err := w.reserve(t.end + size); err != nil {
			return w.lackOfRoom(err)
		}
	}
	if t.end+size > w.ready {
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
	w.resetBoard()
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
	if w.totals.end-w.header.Synced >= longestTail && !w.flushStarted {
		w.startFlush()
	}
}
