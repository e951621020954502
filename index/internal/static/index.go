package index

import (
	"context"
	"errors"
	"runtime/debug"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/pin"
)

// Static is an open static index. [Reader] describes its methods.
type Static struct {
	current atomic.Pointer[staticView] // nil once closed
	place   file.Place                 // for Reload; without a name after FromBytes
	opts    Options
}

var _ Reader = (*Static)(nil)

// OpenStatic opens a static index, in a time that does not depend on its size.
func OpenStatic(path string, opts *Options) (*Static, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	f, _, err := openFile(file.Place.Open, file.At(path), KindStatic)
	if err != nil {
		return nil, err
	}
	return newStatic(f, o)
}

func newStatic(f *file.File, opts Options) (*Static, error) {
	place, err := file.Anchor(f.Name())
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	v, err := mapStatic(f, opts)
	if err != nil {
		return nil, errors.Join(err, place.Close())
	}
	s := &Static{place: place, opts: opts}
	s.current.Store(v)
	return s, nil
}

// FromBytes opens a static index that is already in memory, such as an embedded
// file. It does not copy data, which may have any alignment and must not change
// while the index is open.
func FromBytes(data []byte, opts *Options) (*Static, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	v := &staticView{view: newView("", data)}
	if err := v.open(o); err != nil {
		return nil, err
	}
	s := &Static{}
	s.current.Store(v)
	return s, nil
}

// pin returns the current view, or nil if the handle is closed.
func (s *Static) pin() (*staticView, *pin.Pin) {
	for {
		v := s.current.Load()
		if v == nil {
			return nil, nil
		}
		if p := v.tryPin(); p != nil {
			return v, p
		}
	}
}

// use runs fn on the current view, pinned and guarded.
func (s *Static) use(fn func(v *staticView) error) (err error) {
	v, p := s.pin()
	if v == nil {
		return ErrClosed
	}
	defer v.leave(p, debug.SetPanicOnFault(true), &err)
	if err = fn(v); err == nil && v.changed() {
		err = v.errChanged()
	}
	return err
}

// Reload moves the handle to the file that is now at its path, if that is a new
// one and passes Verify. Otherwise the old file goes on serving. Lookups never
// wait or fail: those under way finish on the old file, which is then released.
func (s *Static) Reload(ctx context.Context) (changed bool, err error) {
	if s.place.Name() == "" {
		return false, errors.New("an index from FromBytes has no file to reload")
	}
	for {
		old, p := s.pin()
		if old == nil {
			return false, ErrClosed
		}
		v, err := s.successor(ctx, old)
		old.pins.Release(p)
		if v == nil {
			if err != nil && s.current.Load() == nil {
				err = ErrClosed // Close took the place away meanwhile
			}
			return false, err
		}
		if s.current.CompareAndSwap(old, v) {
			return true, old.pins.Retire(old.free)
		}
		// Close or another Reload came first.
		if err := v.free(); err != nil {
			return false, err
		}
	}
}

// successor returns a verified view of the file at the path, or nil if old is
// still that file.
func (s *Static) successor(ctx context.Context, old *staticView) (*staticView, error) {
	f, _, err := openFile(file.Place.Open, s.place, KindStatic)
	if err != nil {
		return nil, err
	}
	v, err := mapStatic(f, s.opts)
	if err != nil {
		return nil, err
	}
	if f.Same(old.file) && v.staticHeader == old.staticHeader {
		return nil, v.free()
	}
	if err := v.guarded(func() error { return v.verify(ctx) }); err != nil {
		return nil, errors.Join(err, v.free())
	}
	return v, nil
}

// Close implements [Reader].
func (s *Static) Close() error {
	if v := s.current.Swap(nil); v != nil {
		return errors.Join(v.pins.Retire(v.free), s.place.Close())
	}
	return nil
}
