// Package set reads many static files as one index. Package shard documents it.
//
// A Set points to an edition: one manifest, and those of its shards that are open. Reload
// and Close swap that pointer. A call that touches several shards, or opens one, pins its
// edition. A lookup in a shard that is already open does not, and starts again if it finds
// the shard closed.
package set

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/parallel"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Store is where a set is published.
type Store interface {
	// Manifest returns the manifest that is published now, and the way to its shards.
	Manifest(ctx context.Context) (*Manifest, Folder, error)
	Close() error
}

// Folder has the shards of one manifest.
type Folder interface {
	// Path returns what errors call a shard.
	Path(name string) string
	Open(ctx context.Context, name string, into *static.Index) error
	Medium() Medium
}

// Medium says what a lookup in a shard waits for.
type Medium int

// The media, quickest first.
const (
	Memory  Medium = iota // a mapping that is cached, or soon will be
	Disk                  // a mapping without read-ahead
	Network               // so reading a whole shard is to be avoided
)

// Set is an open set. The zero Set is closed.
type Set struct {
	current atomic.Pointer[edition] // nil once closed
	store   Store
}

// Open reads the manifest, and no shard. It takes over store, and closes it on failure.
func Open(ctx context.Context, store Store) (*Set, error) {
	m, folder, err := store.Manifest(ctx)
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	s := &Set{store: store}
	s.current.Store(newEdition(m, folder))
	return s, nil
}

// use runs fn on the current edition, whose shards stay open meanwhile.
func (s *Set) use(fn func(e *edition) error) error {
	for {
		e := s.current.Load()
		if e == nil {
			return errs.ErrClosed
		}
		p := e.pins.Acquire()
		if !e.pins.Retired() {
			defer e.pins.Release(p)
			return fn(e)
		}
		e.pins.Release(p)
	}
}

// openShards opens every shard now, and not on first use.
func (s *Set) openShards() error {
	return s.use(func(e *edition) error {
		return parallel.ForEach(len(e.shards), e.scanners(), func(_, i int) error {
			_, err := e.open(context.Background(), i)
			return err
		})
	})
}

// Reload moves to the manifest that is published now, once all its shards are found sound.
func (s *Set) Reload(ctx context.Context) (changed bool, err error) {
	for {
		var old, next *edition
		err := s.use(func(e *edition) (err error) {
			old = e
			next, err = e.successor(ctx, s.store)
			return err
		})
		if next == nil {
			if err != nil && s.current.Load() == nil {
				err = errs.ErrClosed // Close took the store away meanwhile
			}
			return false, err
		}
		if s.current.CompareAndSwap(old, next) {
			return true, old.pins.Retire(old.free)
		}
		// Close or another Reload came first.
		if err := next.free(); err != nil {
			return false, err
		}
	}
}

// Info sums what the manifest says, and has the latest format version of any shard.
func (s *Set) Info() (static.Info, error) {
	if e := s.current.Load(); e != nil {
		return e.info, nil
	}
	return static.Info{}, errs.ErrClosed
}

// Close frees the shards once the calls under way have ended.
func (s *Set) Close() error {
	if e := s.current.Swap(nil); e != nil {
		return errors.Join(e.pins.Retire(e.free), s.store.Close())
	}
	return nil
}
