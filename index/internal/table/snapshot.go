package table

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/offsets"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// snapshot is the live records of a table at one moment. Records never change,
// so their offsets are all that it needs.
type snapshot struct {
	view    *view
	pin     *pin.Pin      // if the snapshot is what keeps the view mapped
	copied  *file.Mapping // if it has its own copy of the log instead
	longer  longerLog
	keyMap  keyMap
	end     uint64
	offsets *offsets.Set

	// If writes came while the slots were scanned, recent has the last for each key,
	// deletes included, and overrules offsets. They start at recentFrom in the log.
	recent     probe.Slots
	recentFrom uint64
	keys       uint64 // how many records there should be
	counted    bool   // keys is known
}

// snapshot takes a snapshot without holding up the writer.
func (t *reader) snapshot(ctx context.Context) (s *snapshot, err error) {
	err = t.use(func(v *view) error {
		// Pinned from the start, since the view may be retired during the scan.
		if s = (&snapshot{view: v, pin: v.TryPin()}); s.pin == nil {
			return errStale
		}
		err := v.Guarded(func() error { return t.take(ctx, s) })
		if err == nil {
			err = s.hold()
		}
		if err != nil {
			s.release()
		}
		return err
	})
	return s, err
}

// take fills in a snapshot of a pinned view. The caller releases it, even after an error.
func (t *reader) take(ctx context.Context, s *snapshot) error {
	v := s.view
	s.keyMap = v.forScan()
	epoch := v.board.epoch().Load()
	from, keys := v.extent()
	if v.live {
		from = v.board.applied().Load()
	}
	if t.current.Load() != v || v.follows && (v.outdated() || v.outgrown()) {
		return errStale
	}
	s.end = from
	err := s.gather(&s.keyMap, keys, func(uint64) error { return ctx.Err() })
	s.end, s.keys, s.counted = v.settledExtent()
	switch {
	case v.board.epoch().Load() != epoch: // the slots may have been rebuilt under the scan
		return errStale
	case err != nil:
	case s.end != from:
		err = s.addRecent(from)
	case s.counted && s.offsets.Len() != s.keys:
		err = s.keyMap.badCount(s.offsets.Len(), s.keys)
	}
	if err != nil {
		return t.confirm(v, err)
	}
	return nil
}

// gather takes the offsets below s.end from slots that hold about so many keys. It
// reports the bytes that it reads, and stops if that gives an error.
func (s *snapshot) gather(c *keyMap, keys uint64, report func(bytes uint64) error) error {
	end := min(s.end, probe.MaxOffset)
	s.offsets = offsets.New(end, min(keys, uint64(len(c.slots))))
	var buf [offsets.Group]uint64
	scan := func(take func([]uint64)) error {
		bad, err := c.slots.Scan(end, buf[:], func(found []uint64, slots int) error {
			take(found)
			return report(8 * uint64(slots))
		})
		if errors.Is(err, probe.ErrDamaged) {
			return c.badSlot(bad, "the slot fails its check")
		}
		return err
	}
	if err := scan(s.offsets.Count); err != nil {
		return err
	}
	s.offsets.Allocate()
	return scan(s.offsets.Add)
}

// collect is gather for slots that are at rest, and should hold exactly so many keys.
func (s *snapshot) collect(c *keyMap, keys uint64) error {
	err := s.gather(c, keys, reportNothing)
	if err == nil && s.offsets.Len() != keys {
		return c.badCount(s.offsets.Len(), keys)
	}
	return err
}

func reportNothing(uint64) error { return nil }

// addRecent notes the writes from an offset to the end of the snapshot.
func (s *snapshot) addRecent(from uint64) error {
	if _, err := s.longer.keepUp(s.view, &s.keyMap); err != nil {
		return err
	}
	c := s.keyMap
	var count uint64
	if err := c.walk(from, s.end, func(uint64, []byte, record.Shape) error { count++; return nil }); err != nil {
		return err
	}
	c.slots, c.check = make(probe.Slots, probe.Count(count)), false
	c.slots.Reset()
	s.recent, s.recentFrom = c.slots, from
	var m match
	return c.walk(from, s.end, func(offset uint64, b []byte, shape record.Shape) error {
		if shape.Op == record.Batch {
			return nil
		}
		err := c.find(&m, shape.Key(b), c.hasher.Sum(shape.Key(b)))
		if err == nil {
			c.slots.Set(m.cursor, offset)
		}
		return err
	})
}

func (s *snapshot) release() {
	s.longer.close()
	if s.copied != nil {
		_ = s.copied.Close() // as in install
	}
	if s.pin != nil {
		s.view.Pins.Release(s.pin)
	}
}

// scan returns a function that steps through the checked records.
func (s *snapshot) scan() func(*mapped.Entry) (bool, error) {
	c, older, newer := s.keyMap, s.offsets.Ascending(), s.recentFrom
	c.slots = s.recent
	var m match
	var keys uint64
	return func(e *mapped.Entry) (bool, error) {
		for {
			offset, isOlder := older()
			if !isOlder {
				if offset = newer; s.recent == nil || newer >= s.end {
					break
				}
			}
			b, shape := c.log.At(offset, true)
			if shape.Op == 0 {
				return false, c.badRecord(offset)
			}
			if !isOlder {
				newer += uint64(shape.Size)
			}
			if s.recent != nil {
				if err := c.find(&m, shape.Key(b), c.hasher.Sum(shape.Key(b))); err != nil {
					return false, err
				}
				if shape.Op != record.Put || m.found() && m.offset != offset {
					continue
				}
			}
			e.Key, e.Value, keys = shape.Key(b), shape.Value(b), keys+1
			return true, nil
		}
		if s.counted && keys != s.keys {
			return false, s.keyMap.badCount(keys, s.keys)
		}
		return false, nil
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
