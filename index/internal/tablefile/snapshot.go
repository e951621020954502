package tablefile

import (
	"context"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/offsets"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Snapshot is the live records of a table at one moment. Records never change,
// so their offsets are all that it needs.
type Snapshot struct {
	View    *View
	pin     *pin.Pin      // if the snapshot is what keeps the view mapped
	copied  *file.Mapping // if it has its own copy of the log instead
	longer  longerLog
	keyMap  KeyMap
	end     uint64
	offsets offsets.Set

	// If writes came while the slots were scanned, recent has the last for each key,
	// deletes included, and overrules offsets. They start at recentFrom in the log.
	recent     probe.Slots
	recentFrom uint64
	keys       uint64 // how many records there should be
	counted    bool   // keys is known

	now record.Deadline // records whose deadlines are no later are left out, unless it is zero
}

// Report is told of the bytes that some long work has handled, and its error ends that work.
type Report func(bytes uint64) error

// ReportNothing is the Report of work that nobody watches.
func ReportNothing(uint64) error { return nil }

// Snapshot takes a snapshot without holding up the writer, and keeps the view mapped until
// Release. It returns ErrStale if v is no longer current.
func (v *View) Snapshot(ctx context.Context, current *Current) (*Snapshot, error) {
	// Pinned from the start, since the view may be retired during the scan.
	s := &Snapshot{View: v, pin: v.TryPin(), keyMap: v.ForScan()}
	if s.pin == nil {
		return nil, ErrStale
	}
	if err := v.Guarded(func() error { return s.take(ctx, current) }); err != nil {
		s.Release()
		return nil, err
	}
	return s, nil
}

func (s *Snapshot) take(ctx context.Context, current *Current) (err error) {
	v := s.View
	epoch := v.Board.epoch().Load()
	if s.end, s.keys = v.Extent(); v.Live {
		s.end = v.Board.applied().Load()
	}
	if current.Load() != v || v.Follows && (v.Outdated() || v.Outgrown()) {
		return ErrStale
	}
	s.offsets = s.keyMap.newOffsets(s.end, s.keys, v.collectors())
	err = v.together(len(s.offsets), func(i int) error {
		return s.keyMap.collect(&s.offsets[i], func(uint64) error { return ctx.Err() })
	})
	end, keys, counted := v.settledExtent()
	switch {
	case v.Board.epoch().Load() != epoch: // the slots may have been rebuilt under the scan
		return ErrStale
	case err != nil:
		return err
	}
	return s.moveTo(end, keys, counted)
}

// Gather is Snapshot for a job, which holds a pin and knows the totals. It may leave out records
// that a write ends meanwhile, so the job must go on to copy the log from t.End.
func (v *View) Gather(t Totals, report Report) (*Snapshot, error) {
	s := &Snapshot{View: v, keyMap: v.ForScan(), end: t.End}
	s.offsets = s.keyMap.newOffsets(t.End, t.Keys, 1) // the other cores are the program's
	return s, s.keyMap.collect(&s.offsets[0], report)
}

// MoveTo makes a snapshot from Gather exact, for a later moment with the given totals.
func (s *Snapshot) MoveTo(t Totals) error { return s.moveTo(t.End, t.Keys, true) }

// HideExpired leaves out the records that have expired by now.
func (s *Snapshot) HideExpired() {
	if s.View.Header.Version >= DeadlineVersion {
		s.now = s.keyMap.Now(new(Moment))
	}
}

func (s *Snapshot) moveTo(end, keys uint64, counted bool) error {
	from := s.end
	s.end, s.keys, s.counted = end, keys, counted
	switch {
	case end != from:
		return s.addRecent(from)
	case counted && s.offsets.Len() != keys:
		return s.keyMap.BadCount(s.offsets.Len(), keys)
	}
	return nil
}

// addRecent notes the writes from an offset to the end of the snapshot.
func (s *Snapshot) addRecent(from uint64) error {
	if _, err := s.longer.keepUp(s.View, &s.keyMap); err != nil {
		return err
	}
	c := s.keyMap
	var count uint64
	if err := c.Walk(from, s.end, func(uint64, record.Record) error { count++; return nil }); err != nil {
		return err
	}
	c.Slots, c.check = make(probe.Slots, probe.Count(count)), false
	c.Slots.Reset()
	s.recent, s.recentFrom = c.Slots, from
	var m Match
	return c.Walk(from, s.end, func(offset uint64, r record.Record) error {
		if r.Op == record.Batch {
			return nil
		}
		err := c.findKey(&m, r.Key())
		if err == nil {
			c.Slots.Set(m.Cursor, offset)
		}
		return err
	})
}

// WrittenSince reports whether a key was written between Gather and MoveTo.
func (s *Snapshot) WrittenSince(key []byte) bool {
	if s.recent == nil {
		return false
	}
	c := s.keyMap
	c.Slots = s.recent
	var m Match
	return c.findKey(&m, key) != nil || m.Found()
}

// Detach copies the log into private memory, and lets go of the view.
func (s *Snapshot) Detach() (err error) {
	if s.copied, err = file.Memory(int64(s.end) + 1); err != nil {
		return errs.Named(s.View.Path, err)
	}
	if err := s.View.Guarded(func() error { copy(s.copied.Bytes(), s.keyMap.Log.Bytes[:s.end]); return nil }); err != nil {
		return err
	}
	s.keyMap.Log.Bytes = s.copied.Bytes()
	s.longer.close()
	s.View.Pins.Release(s.pin)
	s.pin = nil
	return nil
}

// Release ends the snapshot.
func (s *Snapshot) Release() {
	s.longer.close()
	if s.copied != nil {
		_ = s.copied.Close() // a failed unmap costs address space, not data
	}
	if s.pin != nil {
		s.View.Pins.Release(s.pin)
	}
}

// Scan returns a function that steps through the checked records. After the last, its record's Op is None.
func (s *Snapshot) Scan() func() (record.Record, error) {
	c, older, newer := s.keyMap, s.offsets.Ascending(), s.recentFrom
	c.Slots = s.recent
	var m Match
	var keys uint64
	return func() (none record.Record, _ error) {
		for {
			offset, isOlder := older()
			if !isOlder {
				if offset = newer; s.recent == nil || newer >= s.end {
					break
				}
			}
			r := c.Log.At(offset, true)
			if r.Op == record.None {
				return none, c.badRecord(offset)
			}
			if !isOlder {
				newer += r.Size()
			}
			if s.recent != nil {
				if err := c.findKey(&m, r.Key()); err != nil {
					return none, err
				}
				if r.Op == record.Delete || r.Op == record.Batch || m.Found() && m.Offset != offset {
					continue
				}
			}
			if keys++; s.now == 0 || r.Deadline() > s.now {
				return r, nil
			}
		}
		if s.counted && keys != s.keys {
			return none, s.keyMap.BadCount(keys, s.keys)
		}
		return none, nil
	}
}

// Source returns the records of the snapshot. It guards the mapping itself.
func (s *Snapshot) Source(ctx context.Context) record.Source {
	return func(add func(record.Record) error) error {
		return s.View.Guarded(func() error {
			for n, next := 0, s.Scan(); ; n++ {
				if n%256 == 0 && ctx.Err() != nil {
					return ctx.Err()
				}
				r, err := next()
				if r.Op == record.None {
					return err
				}
				if err := add(r); err != nil {
					return err
				}
			}
		})
	}
}
