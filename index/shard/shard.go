// Package shard reads a set of static files as one index.
//
// An index that is too large for one machine to build is split into shards by [Of]. Each is
// an ordinary static index, so many machines can build them in parallel. [WriteManifest] then
// publishes them as a set, which [Open] reads from a disk and remote.OpenSet over HTTP.
// docs/shards.md has recipes for Spark and for a shell.
package shard

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/set"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Of returns the shard of a key, from 0 to shards-1, or -1 if shards is not positive.
//
// It is XXH64 of the key with seed 42, taken as signed, modulo shards, and made
// non-negative. In Spark that is pmod(xxhash64(key), shards), for a string or binary column.
func Of(key []byte, shards int) int {
	if shards <= 0 {
		return -1
	}
	return set.Of(key, shards)
}

// WriteManifest publishes a set. shards are the paths of from 1 to 16,384 static indexes, in
// order, which must lie in the folder of path or below it.
//
// It reads them all first, using every core, and refuses a shard that is damaged or has a
// key that [Of] puts elsewhere. The manifest appears whole and durably, or not at all.
func WriteManifest(ctx context.Context, path string, shards []string) error {
	return set.WriteManifest(ctx, path, shards)
}

// Set is an open set of shards. [index.Reader] describes its methods.
//
// A shard opens on first use, and is then compared with the manifest. A call that needs a
// shard that is missing gets an error that names it and matches [io/fs.ErrNotExist]. If it is
// damaged, or is not the file that the manifest lists, the error is an [*index.CorruptError].
// The other shards go on answering, and the next call tries again.
type Set set.Set

var _ index.Reader = (*Set)(nil)

func (s *Set) inner() *set.Set { return (*set.Set)(s) }

// Open opens the set whose manifest is at path. It opens no shard yet, except with
// [index.AccessPreload], and an open shard holds no file descriptor. [index.AccessAuto]
// goes by the size of the whole set.
//
// A manifest that is malformed, or names a file outside its folder, gets [index.ErrCorrupt],
// and one of over 4 MiB [index.ErrTooLarge]. A single index gets [index.ErrKind].
func Open(path string, opts *index.Options) (*Set, error) {
	o := cmp.Or(opts, new(index.Options))
	if o.Access < index.AccessAuto || o.Access > index.AccessPreload {
		return nil, fmt.Errorf("unknown access %d", o.Access)
	}
	s, err := set.OpenLocal(path, static.Options{SkipChecksums: o.SkipChecksums, Access: mapped.Access(o.Access)})
	return (*Set)(s), err
}

// Reload moves the handle to the manifest that is now at its path, as one step, if that is
// a new one. It first opens every new shard, and verifies those that are local; if one
// fails, the old set goes on serving. Calls under way finish on the old set.
//
// It also opens afresh any shard that a call has found damaged or replaced.
func (s *Set) Reload(ctx context.Context) (changed bool, err error) { return s.inner().Reload(ctx) }

// Get implements [index.Reader].
func (s *Set) Get(key []byte) (value []byte, found bool, err error) {
	return quick.Get(s.GetAppend(nil, key))
}

// GetContext is like Get, but returns as soon as ctx ends.
func (s *Set) GetContext(ctx context.Context, key []byte) (value []byte, found bool, err error) {
	return s.inner().GetContext(ctx, key)
}

// GetAppend implements [index.Reader].
func (s *Set) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	return s.inner().GetAppend(dst, key)
}

// Has implements [index.Reader].
func (s *Set) Has(key []byte) (bool, error) { return s.inner().Has(key) }

// View implements [index.Reader].
func (s *Set) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	return s.inner().View(key, fn)
}

// GetMany implements [index.Reader]. It groups the keys by shard, and asks remote shards
// in parallel. All answers come from one manifest, even if [Set.Reload] runs meanwhile.
func (s *Set) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	return s.GetManyContext(context.Background(), keys, fn)
}

// GetManyContext is like GetMany, but returns as soon as ctx ends.
func (s *Set) GetManyContext(ctx context.Context, keys [][]byte, fn func(i int, value []byte) error) error {
	if fn == nil {
		return errors.New("GetMany needs a function to call")
	}
	return s.inner().GetMany(ctx, keys, fn)
}

// All implements [index.Reader]. All entries come from one manifest.
func (s *Set) All() iter.Seq2[index.Entry, error] {
	return func(yield func(index.Entry, error) bool) {
		s.inner().All()(func(e mapped.Entry, err error) bool { return yield(index.Entry(e), err) })
	}
}

// Len implements [index.Reader]. A count that overflows an int is returned as the largest int.
// [Set.Info] has the exact count.
func (s *Set) Len() int {
	info, _ := s.Info() // zero once closed
	return int(min(info.Keys, math.MaxInt))
}

// Info takes constant time, and opens no shard. Keys and FileBytes are those of all shards
// together, and FormatVersion is the latest that any of them has.
func (s *Set) Info() (index.Info, error) {
	i, err := s.inner().Info()
	if err != nil {
		return index.Info{}, err
	}
	return index.Info{Kind: index.KindStatic, FormatVersion: int(i.Version), Keys: i.Keys, FileBytes: i.FileBytes}, nil
}

// Verify implements [index.Reader]. It verifies every shard, and checks that each key is in
// its own. A shard that is missing is listed beside the damage.
func (s *Set) Verify(ctx context.Context) error { return s.inner().Verify(ctx) }

// Close implements [index.Reader].
func (s *Set) Close() error { return s.inner().Close() }
