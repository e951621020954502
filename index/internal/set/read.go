package set

import (
	"context"
	"errors"
	"iter"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
)

// openShard returns the shard of a key, if it is open. It is not pinned, so it may close.
func (s *Set) openShard(key []byte) *shard {
	if e := s.current.Load(); e != nil {
		return e.shards[Of(key, len(e.shards))].Load()
	}
	return nil
}

// useShard runs fn on the shard of a key, which stays open meanwhile.
func (s *Set) useShard(ctx context.Context, key []byte, fn func(*shard) error) error {
	return s.use(func(e *edition) error {
		x, err := e.open(ctx, Of(key, len(e.shards)))
		if err != nil {
			return err
		}
		return x.note(fn(x))
	})
}

// GetAppend implements index.Reader.
func (s *Set) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	if x := s.openShard(key); x != nil {
		if value, found, err := x.GetAppend(dst, key); err == nil {
			return value, found, nil
		} else if !errors.Is(err, errs.ErrClosed) {
			return dst, false, x.note(err)
		}
	}
	value = dst
	err = s.useShard(context.Background(), key, func(x *shard) (err error) {
		value, found, err = x.GetAppend(dst, key)
		return err
	})
	return value, found, err
}

// Has implements index.Reader.
func (s *Set) Has(key []byte) (bool, error) {
	if x := s.openShard(key); x != nil {
		if found, err := x.Has(key); !errors.Is(err, errs.ErrClosed) {
			return found, x.note(err)
		}
	}
	return s.View(key, nil)
}

// View implements index.Reader.
func (s *Set) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	err = s.useShard(context.Background(), key, func(x *shard) (err error) {
		found, err = x.View(key, fn)
		return err
	})
	return found, err
}

// GetContext is Get that ends when ctx does.
func (s *Set) GetContext(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	err = s.useShard(ctx, key, func(x *shard) (err error) {
		value, found, err = x.GetContext(ctx, key)
		return err
	})
	return value, found, err
}

// All implements index.Reader.
func (s *Set) All() iter.Seq2[mapped.Entry, error] {
	return func(yield func(mapped.Entry, error) bool) {
		err := s.use(func(e *edition) error {
			for i := range e.shards {
				x, err := e.open(context.Background(), i)
				if err != nil {
					return err
				}
				for entry, err := range x.All() {
					if err != nil || !yield(entry, nil) {
						return x.note(err)
					}
				}
			}
			return nil
		})
		if err != nil {
			yield(mapped.Entry{}, err)
		}
	}
}

// Stats calls fn with the name and the statistics of each shard, in order.
func (s *Set) Stats(fn func(name string, stats *report.Stats[static.Stats])) error {
	return s.use(func(e *edition) error {
		for i, entry := range e.entries {
			x, err := e.open(context.Background(), i)
			if err != nil {
				return err
			}
			stats, err := x.Stats()
			if err != nil {
				return x.note(err)
			}
			fn(entry.Name, &stats)
		}
		return nil
	})
}
