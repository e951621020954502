// Package static is the index that is written once, and finds any key in constant time
// with a perfect hash. layout.go has its bytes, find.go its lookups, and build_*.go write it.
//
// A block is checked the first time that an answer depends on it, and a number from the
// file is bounded before it is used, checked or not. A view never changes its file.
package static

import (
	"context"
	"errors"
	"io"
	"runtime/debug"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// Options configure an Index.
type Options struct {
	SkipChecksums bool
	Access        mapped.Access
	CacheBytes    uint64
}

// Index is an open static index, as package index describes it. The zero Index is closed.
type Index struct {
	current atomic.Pointer[view] // nil once closed
	place   file.Place           // for Reload; without a name after OpenBytes
	opts    Options
}

// OpenFile takes over f, and closes it on failure.
func (s *Index) OpenFile(f *file.File, opts Options) error {
	place, err := file.Anchor(f.Name())
	if err != nil {
		return errors.Join(err, f.Close())
	}
	v, err := mapFile(f, opts)
	if err != nil {
		return errors.Join(err, place.Close())
	}
	s.place, s.opts = place, opts
	s.current.Store(v)
	return nil
}

// OpenBytes reads from data, without a copy.
func (s *Index) OpenBytes(data []byte, opts Options) error {
	v := &view{View: mapped.NewView("", data)}
	err := v.open(opts)
	if err == nil {
		s.current.Store(v)
	}
	return err
}

// OpenReaderAt reads from r as needed. If that is a Reopener, Reload works.
func (s *Index) OpenReaderAt(r io.ReaderAt, size int64, opts Options) error {
	v, err := readView(r, size, opts)
	if err == nil {
		s.opts = opts
		s.current.Store(v)
	}
	return err
}

// pin returns the current view, or nil if the handle is closed.
func (s *Index) pin() (*view, *pin.Pin) {
	for {
		v := s.current.Load()
		if v == nil {
			return nil, nil
		}
		if p := v.TryPin(); p != nil {
			return v, p
		}
	}
}

// use runs fn on the current view, pinned and guarded.
func (s *Index) use(fn func(v *view) error) (err error) {
	v, p := s.pin()
	if v == nil {
		return errs.ErrClosed
	}
	defer v.Leave(p, debug.SetPanicOnFault(true), &err)
	if err = fn(v); err == nil && v.changed() {
		err = v.errChanged()
	}
	return err
}

// Reload moves to the file that is now at the path, if that is new and passes Verify.
func (s *Index) Reload(ctx context.Context) (changed bool, err error) {
	for {
		old, p := s.pin()
		if old == nil {
			return false, errs.ErrClosed
		}
		v, err := s.successor(ctx, old)
		old.Pins.Release(p)
		if v == nil {
			if err != nil && s.current.Load() == nil {
				err = errs.ErrClosed // Close took the place away meanwhile
			}
			return false, err
		}
		if s.current.CompareAndSwap(old, v) {
			return true, old.Pins.Retire(old.free)
		}
		// Close or another Reload came first.
		if err := v.free(); err != nil {
			return false, err
		}
	}
}

// successor returns a verified view of the file at the path, or nil if old is
// still that file.
func (s *Index) successor(ctx context.Context, old *view) (*view, error) {
	if old.file == nil {
		return s.reopen(ctx, old)
	}
	f, _, err := format.Open(s.place.Open, s.place.Name(), format.Static, Size)
	if err != nil {
		return nil, err
	}
	v, err := mapFile(f, s.opts)
	if err != nil {
		return nil, err
	}
	if f.Same(old.file) && v.header == old.header {
		return nil, v.free()
	}
	if err := v.verify(ctx); err != nil {
		return nil, errors.Join(err, v.free())
	}
	return v, nil
}

// reopen is successor for a file that is not mapped. To verify it would be to fetch it
// all, so its blocks are checked only as they are read.
func (s *Index) reopen(ctx context.Context, old *view) (*view, error) {
	var r Reopener
	if old.reader != nil {
		r, _ = old.reader.ReaderAt.(Reopener)
	}
	if r == nil {
		return nil, errors.New("an index from FromBytes or FromReaderAt has no file to reload")
	}
	next, size, err := r.Reopen(ctx)
	if err != nil || next == r {
		return nil, err
	}
	return readView(next, size, s.opts)
}

// Close frees the file once the calls under way have ended.
func (s *Index) Close() error {
	if v := s.current.Swap(nil); v != nil {
		return errors.Join(v.Pins.Retire(v.free), s.place.Close())
	}
	return nil
}
