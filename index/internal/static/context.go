package static

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/quick"
)

// GetContext is Get that ends when ctx does. A lookup in a mapping cannot be interrupted.
func (s *Index) GetContext(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	if err := ctx.Err(); err != nil {
		return nil, false, err
	}
	if s.reading == nil {
		return s.Get(key)
	}
	err = s.useWithin(ctx, func(v *view) (err error) {
		if value, found, err = v.lookup(key, v.hasher.Sum(key)); found {
			value, err = v.decoder().appendValue(nil, value)
		}
		return err
	})
	if err != nil || !found {
		return nil, false, err
	}
	return quick.Get(value, true, nil)
}

// GetManyContext is GetMany that ends when ctx does.
func (s *Index) GetManyContext(ctx context.Context, keys [][]byte, fn func(i int, value []byte) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	getMany := func(v *view) error { return v.getMany(ctx, keys, fn) }
	if s.reading == nil {
		return s.use(getMany)
	}
	return s.useWithin(ctx, getMany)
}

// useWithin is use for a file that is not mapped, whose reads end when ctx does.
func (s *Index) useWithin(ctx context.Context, fn func(v *view) error) error {
	return s.use(func(v *view) error {
		bound := v.through(v.reader.With(ctx))
		err := fn(bound)
		if v.checkedTokens.Load() == nil {
			v.checkedTokens.CompareAndSwap(nil, bound.checkedTokens.Load())
		}
		return err
	})
}
