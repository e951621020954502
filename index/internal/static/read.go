package index

import (
	"context"
	"iter"
	"runtime/debug"
	"slices"
)

// Get implements [Reader].
func (s *Static) Get(key []byte) (value []byte, found bool, err error) {
	return get(s.GetAppend(nil, key))
}

// GetAppend implements [Reader].
func (s *Static) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	if v := s.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(dst, key)
		switch debug.SetPanicOnFault(old); {
		case n > cap(dst)-len(dst):
			return s.GetAppend(slices.Grow(dst, n), key)
		case n >= 0:
			return dst[:len(dst)+n], true, nil
		case n == quickMiss:
			return dst, false, nil
		}
	}
	return s.getAppend(dst, key)
}

func (s *Static) getAppend(dst, key []byte) (value []byte, found bool, err error) {
	value = dst
	v, p := s.pin()
	if v == nil {
		return dst, false, ErrClosed
	}
	defer v.leave(p, debug.SetPanicOnFault(true), &err)
	stored, ok, err := v.find(key, v.hasher.sum(key))
	grown := append(dst, stored...) //nolint:gocritic // dst is the result if the file has changed
	if v.changed() {
		return dst, false, v.errChanged()
	}
	return grown, ok, err
}

// Has implements [Reader].
func (s *Static) Has(key []byte) (bool, error) {
	if v := s.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(nil, key)
		if debug.SetPanicOnFault(old); n != quickUnsure {
			return n != quickMiss, nil
		}
	}
	return s.View(key, nil)
}

// View implements [Reader].
func (s *Static) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	v, p := s.pin()
	if v == nil {
		return false, ErrClosed
	}
	defer v.leave(p, debug.SetPanicOnFault(true), &err)
	h := v.hasher.sum(key)
	if v.Packed && v.passes(h) {
		v.prefetchBucket(h)
	}
	value, ok, err := v.find(key, h)
	if v.changed() {
		return false, v.errChanged()
	}
	if ok && fn != nil {
		err = fn(value)
	}
	return ok, err
}

// GetMany implements [Reader]. All answers come from one file, even if
// [Static.Reload] runs meanwhile.
func (s *Static) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errNoCallback
	}
	return s.use(func(v *staticView) error { return v.getMany(keys, fn) })
}

// All implements [Reader].
func (s *Static) All() iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		v, p := s.pin()
		if v == nil {
			yield(Entry{}, ErrClosed)
			return
		}
		defer v.pins.Release(p)
		v.entries(v.scan(new(place)), yield)
	}
}

// Len implements [Reader].
func (s *Static) Len() int {
	if v := s.current.Load(); v != nil {
		return int(v.Keys)
	}
	return 0
}

// Stats implements [Reader].
func (s *Static) Stats() (stats Stats, err error) {
	err = s.use(func(v *staticView) error { return v.stats(&stats) })
	return stats, err
}

// Verify implements [Reader]. It checks every checksum, and that each key
// reaches its own slot.
func (s *Static) Verify(ctx context.Context) error {
	return s.use(func(v *staticView) error { return v.verify(ctx) })
}
