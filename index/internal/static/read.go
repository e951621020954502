package static

import (
	"cmp"
	"context"
	"iter"
	"runtime/debug"
	"slices"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/report"
)

// Get implements index.Reader.
func (s *Index) Get(key []byte) (value []byte, found bool, err error) {
	return quick.Get(s.GetAppend(nil, key))
}

// GetAppend implements index.Reader.
func (s *Index) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	if v := s.current.Load(); v != nil {
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(dst, key)
		switch debug.SetPanicOnFault(old); {
		case n > cap(dst)-len(dst):
			return s.GetAppend(slices.Grow(dst, n), key)
		case n >= 0:
			return dst[:len(dst)+n], true, nil
		case n == quick.Miss:
			return dst, false, nil
		}
	}
	return s.getAppend(dst, key)
}

func (s *Index) getAppend(dst, key []byte) (value []byte, found bool, err error) {
	err = s.use(func(v *view) (err error) {
		if value, found, err = v.lookup(key, v.hasher.Sum(key)); found {
			value, err = v.decoder().appendValue(dst, value)
		}
		return err
	})
	if err != nil || !found {
		return dst, false, err
	}
	return value, true, nil
}

// Has implements index.Reader.
func (s *Index) Has(key []byte) (bool, error) {
	if v := s.current.Load(); v != nil && !v.Compressed() { // or it would decode the value for its length
		old := debug.SetPanicOnFault(true)
		n := v.quickGet(nil, key)
		if debug.SetPanicOnFault(old); n != quick.Unsure {
			return n != quick.Miss, nil
		}
	}
	return s.View(key, nil)
}

// View implements index.Reader.
func (s *Index) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	v, p := s.pin()
	if v == nil {
		return false, errs.ErrClosed
	}
	defer v.Leave(p, debug.SetPanicOnFault(true), &err)
	value, found, err := v.lookup(key, v.hasher.Sum(key))
	var buf *buffer
	if found && fn != nil {
		buf = v.decoder().borrow()
		defer buf.release()
	}
	value, lendErr := v.decoder().lend(buf, value)
	if err = cmp.Or(lendErr, err); err != nil || !found || fn == nil {
		return found && err == nil, err
	}
	return true, fn(value)
}

// GetMany implements index.Reader.
func (s *Index) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	return s.use(func(v *view) error { return v.getMany(context.Background(), keys, fn) })
}

// All implements index.Reader.
func (s *Index) All() iter.Seq2[mapped.Entry, error] { return s.AllContext(context.Background()) }

// AllContext is All that stops waiting for a read when ctx ends. A mapping does not look at ctx.
func (s *Index) AllContext(ctx context.Context) iter.Seq2[mapped.Entry, error] {
	return func(yield func(mapped.Entry, error) bool) {
		v, p := s.pin()
		if v == nil {
			yield(mapped.Entry{}, errs.ErrClosed)
			return
		}
		defer v.Pins.Release(p)
		v.forScan(ctx).entries(yield)
	}
}

// Len implements index.Reader.
func (s *Index) Len() int {
	if v := s.current.Load(); v != nil {
		return int(v.Keys)
	}
	return 0
}

// Stats implements index.Reader.
func (s *Index) Stats() (stats report.Stats[Stats], err error) {
	err = s.use(func(v *view) error {
		v = v.forScan(context.Background())
		return v.Guarded(func() error { return gatherStats(&v.body, &stats) })
	})
	return stats, err
}

// Verify implements index.Reader.
func (s *Index) Verify(ctx context.Context) error {
	return s.use(func(v *view) error { return v.verify(ctx) })
}
