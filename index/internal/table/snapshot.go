package index

import (
	"context"
	"fmt"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// snapshot is the live records of a table at one moment. Records never change,
// so their offsets are all that it needs.
type snapshot struct {
	view    *tableView
	pin     *pin.Pin      // if the snapshot is what keeps the view mapped
	copied  *file.Mapping // if it has its own copy of the log instead
	core    core
	end     uint64
	offsets []uint64 // ascending
}

// snapshot takes a snapshot without holding up the writer.
func (t *Table) snapshot(ctx context.Context) (s *snapshot, err error) {
	err = t.use(func(v *tableView) (err error) {
		if s, err = t.snapshotOf(ctx, v); err != nil {
			return err
		}
		if !file.ReplacesOpenFiles {
			return s.detach()
		}
		if s.pin = v.tryPin(); s.pin == nil {
			return errStale
		}
		return nil
	})
	return s, err
}

func (t *Table) snapshotOf(ctx context.Context, v *tableView) (*snapshot, error) {
	// The order matters: applied, then keys, then logged once the scan is over.
	epoch, applied := v.board.epoch().Load(), v.board.applied().Load()
	end, keys := v.extent()
	if t.current.Load() != v || v.follows && (v.outdated() || v.outgrown()) {
		return nil, errStale
	}
	s := &snapshot{view: v, core: v.checked(), end: end}
	if !v.live || applied == end {
		err := s.collect(&s.core, keys)
		if now, _ := v.extent(); now == end && v.board.epoch().Load() == epoch {
			return s, err
		}
	}
	// The slots moved under the scan. The log up to end does not move.
	mirror, memory, err := s.core.mirror(uint64(len(v.slots)))
	if err != nil {
		return nil, err
	}
	defer func() { _ = memory.Close() }() // as in install
	var totals totals
	if err = mirror.replay(ctx, &totals, end, end); err == nil {
		err = s.collect(mirror, totals.keys)
	}
	if err != nil {
		return nil, t.confirm(v, err)
	}
	return s, nil
}

// collect takes the offsets from slots that should hold the given number of keys.
func (s *snapshot) collect(c *core, keys uint64) error {
	s.offsets = make([]uint64, 0, min(keys, uint64(len(c.slots))))
	for i := range uint64(len(c.slots)) {
		if slot := c.slots.At(i); !slot.Sound() {
			return c.badSlot(i, "the slot fails its check")
		} else if slot != probe.Empty {
			s.offsets = append(s.offsets, slot.Offset())
		}
	}
	if uint64(len(s.offsets)) != keys {
		return corrupt(c.name, "slots", slotsOffset, 8*uint64(len(c.slots)),
			fmt.Sprintf("they hold %d keys, and should hold %d", len(s.offsets), keys))
	}
	s.offsets = radixSort(s.offsets, bits.Len64(s.end))
	return nil
}

// radixSort sorts numbers of the given width, so that the log is read in order.
// It takes linear time, which matters since writes wait for it during growth.
func radixSort(a []uint64, width int) []uint64 {
	const digit = 11
	b := make([]uint64, len(a))
	for shift := 0; shift < width; shift += digit {
		var next [1 << digit]int
		for _, x := range a {
			next[x>>shift%(1<<digit)]++
		}
		total := 0
		for i, n := range next[:] {
			next[i], total = total, total+n
		}
		for _, x := range a {
			i := &next[x>>shift%(1<<digit)]
			b[*i] = x
			*i++
		}
		a, b = b, a
	}
	return a
}

// detach copies the log. On Windows a pin would keep the table from growing for
// as long as a loop over it runs.
func (s *snapshot) detach() error {
	memory, err := file.Memory(int64(s.end) + 1)
	if err != nil {
		return named(s.view.path, err)
	}
	s.copied = memory
	if err := s.view.guarded(func() error { copy(memory.Bytes(), s.core.log.Bytes[:s.end]); return nil }); err != nil {
		s.release()
		return err
	}
	s.core.log.Bytes = memory.Bytes()
	return nil
}

func (s *snapshot) release() {
	if s.copied != nil {
		_ = s.copied.Close() // as in install
	}
	if s.pin != nil {
		s.view.pins.Release(s.pin)
	}
}

// scan returns a function that steps through the checked records.
func (s *snapshot) scan() func(*Entry) (bool, error) {
	rest := s.offsets
	return func(e *Entry) (bool, error) {
		if len(rest) == 0 {
			return false, nil
		}
		b, shape := s.core.log.At(rest[0], true)
		if shape.Op == 0 {
			return false, s.core.badRecord(rest[0])
		}
		e.Key, e.Value, rest = shape.Key(b), shape.Value(b), rest[1:]
		return true, nil
	}
}

// source calls add for each of a set of records, whose keys are distinct.
type source func(add func(key, value []byte) error) error

// source returns the records of the snapshot.
func (s *snapshot) source(ctx context.Context) source {
	return func(add func(key, value []byte) error) error {
		return s.view.guarded(func() error {
			var e Entry
			for n, next := 0, s.scan(); ; n++ {
				if n%256 == 0 && ctx.Err() != nil {
					return ctx.Err()
				}
				if more, err := next(&e); !more {
					return err
				}
				if err := add(e.Key, e.Value); err != nil {
					return err
				}
			}
		})
	}
}
