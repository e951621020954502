package set

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Verify implements index.Reader. It goes on past a shard that is damaged or missing.
func (s *Set) Verify(ctx context.Context) error {
	return s.use(func(e *edition) error {
		var found errs.Findings
		for i := 0; i < len(e.shards) && !found.Full(); i++ {
			err := e.verify(ctx, i)
			if addEach(&found, err); err != nil && !errors.Is(err, errs.ErrCorrupt) && !errors.Is(err, fs.ErrNotExist) {
				break // such as an outage, which each shard would meet again
			}
		}
		return found.Err()
	})
}

func addEach(found *errs.Findings, err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		for _, part := range joined.Unwrap() {
			addEach(found, part)
		}
	} else {
		found.Add(err)
	}
}

func (e *edition) verify(ctx context.Context, i int) error {
	x, err := e.open(ctx, i)
	if err != nil {
		return err
	}
	_, err = verifyShard(ctx, &x.Index, i, len(e.shards))
	if stray, ok := errors.AsType[*strayKey](err); ok {
		err = errs.Corrupt(e.path(i), "file", 0, uint64(e.entries[i].Bytes), stray.Error())
	}
	return x.note(err)
}

// strayKey is a key that no lookup would reach, since it lies in another shard than its own.
type strayKey struct {
	key        string
	in, shards int
}

func (s *strayKey) Error() string {
	return fmt.Sprintf("it is shard %d of %d, but has the key %.200q, which belongs in shard %d", s.in, s.shards, s.key, Of([]byte(s.key), s.shards))
}

// verifyShard checks that x is whole, and that all its keys belong in shard i of n.
func verifyShard(ctx context.Context, x *static.Index, i, n int) (s stride, err error) {
	if err := x.Verify(ctx); err != nil {
		return s, err
	}
	var keys, first int64
	for entry, err := range x.AllContext(ctx) {
		if keys++; err == nil && keys%1024 == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return s, err
		}
		switch hash := hashOf(entry.Key); {
		case pmod(hash, n) != i:
			return s, &strayKey{string(entry.Key), i, n}
		case keys == 1:
			first = hash
		case s.divisor != uint64(n): // below which it cannot fall
			s.add(first, hash)
		}
	}
	return s, nil
}
