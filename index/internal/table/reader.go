package table

import (
	"context"
	"errors"
	"iter"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/quick"
)

// reader is the part of a Table that answers lookups.
type reader struct {
	current atomic.Pointer[view] // nil once closed
	opts    Options

	// mu is held by whoever changes current or file, and by every write.
	mu   sync.Mutex
	file *file.File
}

// install makes v the current view, and retires the one before.
func (t *reader) install(v *view) {
	if old := t.current.Swap(v); old != nil && !old.Pins.Retired() {
		_ = old.retire() // a failed unmap costs address space, not data
	}
}

// pin returns the current view, or nil if the handle is closed.
func (t *reader) pin() (*view, *pin.Pin) {
	for {
		v := t.current.Load()
		if v == nil {
			return nil, nil
		}
		if p := v.TryPin(); p != nil {
			return v, p
		}
		if t.current.Load() == v {
			t.awaitWriter() // which has let go of the file in order to replace it
		}
	}
}

func (t *reader) awaitWriter() {
	t.mu.Lock()
	defer t.mu.Unlock()
}

// errStale makes a read start again. It never reaches the caller.
var errStale = errors.New("stale view")

// confirm returns err, the outcome of a read from v, or errStale if the read
// must be done again on a newer view. A read that Close overtook does not count:
// the next writer may have been rebuilding the slots under it.
func (t *reader) confirm(v *view, err error) error {
	now := t.current.Load()
	if now == nil || v.follows && v.outdated() || err != nil && (now != v || v.follows && v.outgrown()) {
		return errStale
	}
	return err
}

// refresh moves the handle on from a stale view.
func (t *reader) refresh(stale *view) error {
	if !stale.follows {
		return nil // the writer has done it
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current.Load() != stale {
		return nil
	}
	return t.attach()
}

// use runs fn on the current view, pinned and guarded, and again on a newer one
// for as long as fn returns errStale.
func (t *reader) use(fn func(v *view) error) error {
	for {
		v, p := t.pin()
		if v == nil {
			return errs.ErrClosed
		}
		if err := v.run(p, fn); err != errStale { //nolint:errorlint // never wrapped, and this is the hot path
			return err
		}
		if err := t.refresh(v); err != nil {
			return err
		}
	}
}

func (v *view) run(p *pin.Pin, fn func(v *view) error) (err error) {
	defer v.Leave(p, debug.SetPanicOnFault(true), &err)
	return fn(v)
}

// Get implements index.Reader.
func (t *reader) Get(key []byte) (value []byte, found bool, err error) {
	return quick.Get(t.GetAppend(nil, key))
}

// GetAppend implements index.Reader.
func (t *reader) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	if v := t.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(dst, key)
		switch debug.SetPanicOnFault(old); {
		case n > cap(dst)-len(dst):
			return t.GetAppend(slices.Grow(dst, n), key)
		case n >= 0:
			return dst[:len(dst)+n], true, nil
		case n == quick.Miss:
			return dst, false, nil
		}
	}
	return t.getAppend(dst, key)
}

func (t *reader) getAppend(dst, key []byte) (value []byte, found bool, err error) {
	value = dst
	found, err = t.viewPinned(key, func(stored []byte) error { value = append(dst, stored...); return nil }) //nolint:gocritic // dst is the result if this faults
	return value, found && err == nil, err
}

// Has implements index.Reader.
func (t *reader) Has(key []byte) (bool, error) {
	if v := t.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(nil, key)
		if debug.SetPanicOnFault(old); n != quick.Unsure {
			return n != quick.Miss, nil
		}
	}
	return t.viewPinned(key, nil)
}

func (t *reader) viewPinned(key []byte, fn func(value []byte) error) (found bool, err error) {
	err = t.use(func(v *view) error {
		stored, ok, err := v.get(key, v.hasher.Sum(key))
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

// All implements index.Reader.
func (t *reader) All() iter.Seq2[mapped.Entry, error] {
	return func(yield func(mapped.Entry, error) bool) {
		s, err := t.snapshot(context.Background())
		if err != nil {
			yield(mapped.Entry{}, err)
			return
		}
		defer s.release()
		s.view.Entries(s.scan(), yield)
	}
}

// Len implements index.Reader.
func (t *reader) Len() int {
	var keys uint64
	err := t.use(func(v *view) error {
		_, keys = v.extent()
		return t.confirm(v, nil)
	})
	if err != nil {
		return 0
	}
	return int(keys)
}
