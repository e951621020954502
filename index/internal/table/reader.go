package table

import (
	"sync"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// reader is the part of a Table that keeps a view for lookups and scans.
type reader struct {
	current tablefile.Current // nil once closed
	opts    Options

	mu      sync.Mutex // is held by whoever changes current or file
	file    *file.File
	watcher *alarm // of a read-only handle; a pointer, so that index.Table stays comparable
}

// install makes v the current view, and retires the one before.
func (t *reader) install(v *tablefile.View) {
	if old := t.current.Swap(v); old != nil && !old.Pins.Retired() {
		_ = old.Retire() // a failed unmap costs address space, not data
	}
}

// pin returns the current view, or nil if the handle is closed.
func (t *reader) pin() (*tablefile.View, *pin.Pin) {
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

// refresh moves the handle on from a stale view.
func (t *reader) refresh(stale *tablefile.View) error {
	if !stale.Follows {
		return nil // the writer has done it
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.current.Load() != stale {
		return nil
	}
	return t.attach()
}

// attach gives a read-only handle a view of what is at its path now.
func (t *reader) attach() error {
	for {
		if replaced, err := tablefile.Superseded(t.file); err != nil {
			return err
		} else if replaced {
			f, _, err := format.Open(t.file.Place().Open, t.file.Name(), format.Table, nil)
			if err != nil {
				return err
			}
			_ = t.file.Close() // nothing was written through it
			t.file = f
		}
		v, err := tablefile.Follow(t.file, t.opts.Mapping)
		if err != nil {
			return err
		}
		if v != nil {
			t.install(v)
			return nil
		}
	}
}

// watchEvery is how long an idle reader may keep a replaced file, and with it that file's disk space.
const watchEvery = time.Second

// watch has a read-only handle follow the table to a new file even if it is idle. While nothing
// changes, that costs one look at the board. The caller holds mu.
func (t *reader) watch() {
	t.watcher.stop = t.opts.tuning.scheduler.after(watchEvery, func() {
		tried := false
		_ = t.use(func(v *tablefile.View) error { // the next read will meet any error again
			if tried || !v.Outdated() {
				return nil
			}
			if tried, _ = tablefile.Superseded(v.File); tried {
				return tablefile.ErrStale
			}
			return nil
		})
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.watcher.set() {
			t.watch()
		}
	})
}

// preload is for opening only: later it would keep writes waiting.
func (t *reader) preload() error {
	if t.opts.Mapping.Access != mapped.Preload {
		return nil
	}
	return t.use(func(v *tablefile.View) error { return t.current.Confirm(v, v.Preload()) })
}

// use runs fn on the current view, pinned and guarded, and again on a newer one
// for as long as fn returns tablefile.ErrStale.
func (t *reader) use(fn func(v *tablefile.View) error) error {
	for {
		v, p := t.pin()
		if v == nil {
			return errs.ErrClosed
		}
		if err := v.Run(p, fn); err != tablefile.ErrStale { //nolint:errorlint // never wrapped, and this is the hot path
			return err
		}
		if err := t.refresh(v); err != nil {
			return err
		}
	}
}
