package table

import (
	"context"
	"fmt"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// snapshot is the live records of a table at one moment. Records never change,
// so their offsets are all that it needs.
type snapshot struct {
	view    *view
	pin     *pin.Pin      // if the snapshot is what keeps the view mapped
	copied  *file.Mapping // if it has its own copy of the log instead
	keyMap  keyMap
	end     uint64
	offsets []uint64 // ascending
}

// snapshot takes a snapshot without holding up the writer.
func (t *reader) snapshot(ctx context.Context) (s *snapshot, err error) {
	err = t.use(func(v *view) (err error) {
		if s, err = t.snapshotOf(ctx, v); err != nil {
			return err
		}
		return s.hold()
	})
	return s, err
}

func (t *reader) snapshotOf(ctx context.Context, v *view) (*snapshot, error) {
	// The order matters: applied, then keys, then logged once the scan is over.
	epoch, applied := v.board.epoch().Load(), v.board.applied().Load()
	end, keys := v.extent()
	if t.current.Load() != v || v.follows && (v.outdated() || v.outgrown()) {
		return nil, errStale
	}
	s := &snapshot{view: v, keyMap: v.checked(), end: end}
	if !v.live || applied == end {
		err := s.collect(&s.keyMap, keys)
		if now, _ := v.extent(); now == end && v.board.epoch().Load() == epoch {
			return s, err
		}
	}
	// The slots moved under the scan. The log up to end does not move.
	mirror, memory, err := s.keyMap.mirror(uint64(len(v.slots)))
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
func (s *snapshot) collect(c *keyMap, keys uint64) error {
	s.offsets = make([]uint64, 0, min(keys, uint64(len(c.slots))))
	for i := range uint64(len(c.slots)) {
		if slot := c.slots.At(i); !slot.Sound() {
			return c.badSlot(i, "the slot fails its check")
		} else if slot != probe.Empty {
			s.offsets = append(s.offsets, slot.Offset())
		}
	}
	if uint64(len(s.offsets)) != keys {
		return errs.Corrupt(c.name, "slots", slotsOffset, 8*uint64(len(c.slots)),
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

func (s *snapshot) release() {
	if s.copied != nil {
		_ = s.copied.Close() // as in install
	}
	if s.pin != nil {
		s.view.Pins.Release(s.pin)
	}
}

// scan returns a function that steps through the checked records.
func (s *snapshot) scan() func(*mapped.Entry) (bool, error) {
	rest := s.offsets
	return func(e *mapped.Entry) (bool, error) {
		if len(rest) == 0 {
			return false, nil
		}
		b, shape := s.keyMap.log.At(rest[0], true)
		if shape.Op == 0 {
			return false, s.keyMap.badRecord(rest[0])
		}
		e.Key, e.Value, rest = shape.Key(b), shape.Value(b), rest[1:]
		return true, nil
	}
}

// source returns the records of the snapshot.
func (s *snapshot) source(ctx context.Context) mapped.Source {
	return func(add func(key, value []byte) error) error {
		return s.view.Guarded(func() error {
			var e mapped.Entry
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
