// Package static reads the index that is written once, and finds any key in constant time
// with a perfect hash. Package staticfile has its layout, and staticbuild writes it.
//
// From the top: an Index is the handle, and has a current view. A view is one open file, and
// find.go has its lookup. Under it, cells and buckets read the two layouts of records, and
// decoder the compressed ones. They all get their bytes from a body.
//
// A block is checked the first time that an answer depends on it, and a number from the
// file is bounded before it is used, checked or not. A view never changes its file.
package static

import (
	"context"
	"errors"
	"runtime/debug"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Options configure an Index.
type Options struct {
	SkipChecksums bool
	Access        mapped.Access
	CacheBytes    uint64
	Pool          *blockcache.Pool  // if the index shares one; then CacheBytes does not count
	System        *intercept.System // nil outside tests
}

// Index is an open static index, as package index describes it. The zero Index is closed.
type Index struct {
	current atomic.Pointer[view] // nil once closed
	place   file.Place           // for Reload; without a name after OpenBytes
	opts    Options
	reading *reading // nil unless the file is read through an io.ReaderAt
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
	s.place, s.opts = intercept.With(place, opts.System), opts
	s.current.Store(v)
	return nil
}

// OpenBytes reads from data, without a copy.
func (s *Index) OpenBytes(data []byte, opts Options) error {
	v := &view{body: body{View: mapped.NewView("", data)}}
	err := v.open(opts)
	if err == nil {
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
	f, _, err := format.Open(s.place.Open, s.place.Name(), format.Static, staticfile.Size)
	if err != nil {
		return nil, err
	}
	v, err := mapFile(f, s.opts)
	if err != nil {
		return nil, err
	}
	if f.Same(old.file) && v.Header == old.Header {
		return nil, v.free()
	}
	if err := v.verify(ctx); err != nil {
		return nil, errors.Join(err, v.free())
	}
	return v, nil
}

// Close frees the file once the calls under way have ended.
func (s *Index) Close() error {
	if v := s.current.Swap(nil); v != nil {
		if s.reading != nil {
			s.reading.end()
		}
		return errors.Join(v.Pins.Retire(v.free), s.place.Close())
	}
	return nil
}
