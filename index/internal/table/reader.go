package index

import (
	"context"
	"iter"
	"runtime/debug"
	"slices"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// use runs fn on the current view, pinned and guarded, and again on a newer one
// for as long as fn returns errStale.
func (t *Table) use(fn func(v *tableView) error) error {
	for {
		v, p := t.pin()
		if v == nil {
			return ErrClosed
		}
		if err := v.run(p, fn); err != errStale { //nolint:errorlint // never wrapped, and this is the hot path
			return err
		}
		if err := t.refresh(v); err != nil {
			return err
		}
	}
}

func (v *tableView) run(p *pin.Pin, fn func(v *tableView) error) (err error) {
	defer v.leave(p, debug.SetPanicOnFault(true), &err)
	return fn(v)
}

// Get implements [Reader].
func (t *Table) Get(key []byte) (value []byte, found bool, err error) {
	return get(t.GetAppend(nil, key))
}

// GetAppend implements [Reader].
func (t *Table) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	if v := t.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(dst, key)
		switch debug.SetPanicOnFault(old); {
		case n > cap(dst)-len(dst):
			return t.GetAppend(slices.Grow(dst, n), key)
		case n >= 0:
			return dst[:len(dst)+n], true, nil
		case n == quickMiss:
			return dst, false, nil
		}
	}
	return t.getAppend(dst, key)
}

func (t *Table) getAppend(dst, key []byte) (value []byte, found bool, err error) {
	value = dst
	err = t.use(func(v *tableView) error {
		stored, ok, err := v.get(key, v.hasher.sum(key))
		if err = t.confirm(v, err); err != nil || !ok {
			return err
		}
		value = append(dst, stored...) //nolint:gocritic // dst is the result if this faults
		found = true
		return nil
	})
	return value, found, err
}

// Has implements [Reader].
func (t *Table) Has(key []byte) (bool, error) {
	if v := t.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(nil, key)
		if debug.SetPanicOnFault(old); n != quickUnsure {
			return n != quickMiss, nil
		}
	}
	return t.View(key, nil)
}

// View implements [Reader].
func (t *Table) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	if !file.ReplacesOpenFiles && fn != nil {
		// fn may make the table grow, which here needs every pin released.
		value, found, err := t.Get(key)
		if found {
			err = fn(value)
		}
		return found, err
	}
	err = t.use(func(v *tableView) error {
		stored, ok, err := v.get(key, v.hasher.sum(key))
		if err = t.confirm(v, err); err != nil || !ok {
			return err
		}
		if found = true; fn == nil {
			return nil
		}
		return fn(stored)
	})
	return found, err
}

// All implements [Reader]. It sees each batch whole or not at all, and takes 16
// bytes of memory a key.
func (t *Table) All() iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		s, err := t.snapshot(context.Background())
		if err != nil {
			yield(Entry{}, err)
			return
		}
		defer s.release()
		s.view.entries(s.scan(), yield)
	}
}

// Len implements [Reader].
func (t *Table) Len() int {
	var keys uint64
	err := t.use(func(v *tableView) error {
		_, keys = v.extent()
		return t.confirm(v, nil)
	})
	if err != nil {
		return 0
	}
	return int(keys)
}
