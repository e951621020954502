package set

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/parallel"
	"github.com/hashidx/hashidx/index/internal/pin"
	"github.com/hashidx/hashidx/index/internal/static"
)

// edition is one manifest, and those of its shards that are open.
type edition struct {
	shards   []atomic.Pointer[shard] // each nil until first used
	openings []atomic.Pointer[opening]
	entries  []Entry
	folder   Folder
	info     static.Info
	pins     pin.Count
}

// shard is an open file that is known to be the one that the manifest lists.
type shard struct {
	static.Index
	editions atomic.Int32 // that share it; the last one closes it
	failed   atomic.Bool  // it was found damaged or replaced, so Reload opens it afresh
}

// opening lets all who need a shard wait for one attempt to open it.
type opening struct {
	done chan struct{}
	err  error // for those who waited; nil if they should look again
}

func newEdition(m *Manifest, folder Folder) *edition {
	n := len(m.Shards)
	return &edition{
		shards: make([]atomic.Pointer[shard], n), openings: make([]atomic.Pointer[opening], n),
		entries: m.Shards, folder: folder, info: m.info(),
	}
}

func (m *Manifest) info() (sum static.Info) {
	for _, s := range m.Shards {
		sum.Version, sum.Keys, sum.FileBytes = max(sum.Version, s.FormatVersion), sum.Keys+s.Keys, sum.FileBytes+s.Bytes
	}
	return sum
}

func (e *edition) path(i int) string { return e.folder.Path(e.entries[i].Name) }

// open returns a shard of a pinned edition. A failure is not kept: the next call tries again.
func (e *edition) open(ctx context.Context, i int) (*shard, error) {
	for {
		if s := e.shards[i].Load(); s != nil {
			return s, nil
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o := e.openings[i].Load()
		if o == nil {
			if o = (&opening{done: make(chan struct{})}); !e.openings[i].CompareAndSwap(nil, o) {
				continue
			}
			if err := e.load(ctx, i); ctx.Err() == nil { // the others have contexts of their own
				o.err = err
			}
			e.openings[i].Store(nil)
			close(o.done)
		}
		select {
		case <-o.done:
			if o.err != nil {
				return nil, o.err
			}
		case <-ctx.Done():
		}
	}
}

// load opens a shard, unless that has just been done, and compares it with the manifest.
func (e *edition) load(ctx context.Context, i int) error {
	if e.shards[i].Load() != nil {
		return nil
	}
	s, want := new(shard), e.entries[i]
	switch err := e.folder.Open(ctx, want.Name, &s.Index); {
	case errors.Is(err, errs.ErrNotIndex), errors.Is(err, errs.ErrKind):
		return e.errWrongFile(i, "it is not a static index")
	case err != nil:
		return fmt.Errorf("shard %d of %d: %w", i, len(e.shards), err)
	}
	got, err := buildOf(&s.Index)
	if err == nil && got != want.build {
		what := "it is from another build"
		if j := slices.IndexFunc(e.entries, func(other Entry) bool { return other.build == got }); j >= 0 {
			what = fmt.Sprintf("it is shard %d", j)
		}
		err = e.errWrongFile(i, what)
	}
	if err != nil {
		return errors.Join(err, s.Close())
	}
	e.adopt(i, s)
	return nil
}

// wrongFile is damage to the set. It matches ErrChanged too, since a new manifest may be
// out, and then Reload is the cure.
type wrongFile struct{ error }

func (w wrongFile) Unwrap() error      { return w.error }
func (wrongFile) Is(target error) bool { return target == errs.ErrChanged }

func (e *edition) errWrongFile(i int, what string) error {
	reason := fmt.Sprintf("this is not the file that the manifest lists as shard %d; %s", i, what)
	return wrongFile{errs.Corrupt(e.path(i), "header", 0, format.HeaderSize, reason)}
}

func (e *edition) adopt(i int, s *shard) {
	s.editions.Add(1)
	e.shards[i].Store(s)
}

// note takes the result of a call on the shard, and returns it.
func (s *shard) note(err error) error {
	if err != nil && (errors.Is(err, errs.ErrCorrupt) || errors.Is(err, errs.ErrChanged)) {
		s.failed.Store(true)
	}
	return err
}

func (e *edition) free() (err error) {
	for i := range e.shards {
		if s := e.shards[i].Load(); s != nil && s.editions.Add(-1) == 0 {
			err = errors.Join(err, s.Close())
		}
	}
	return err
}

// successor returns a checked edition of what is published now, or nil if e, which is
// pinned, is still that. A shard that has not changed goes on serving, with its cache.
func (e *edition) successor(ctx context.Context, store Store) (*edition, error) {
	m, folder, err := store.Manifest(ctx)
	if err != nil {
		return nil, err
	}
	next := newEdition(m, folder)
	kept := 0
	for i := range min(len(e.shards), len(next.shards)) {
		s := e.shards[i].Load()
		if len(e.shards) != len(next.shards) || e.entries[i] != next.entries[i] || e.path(i) != next.path(i) || s != nil && s.failed.Load() {
			continue
		}
		if kept++; s != nil {
			next.adopt(i, s)
		}
	}
	if kept == len(next.shards) {
		return nil, next.free()
	}
	err = parallel.ForEach(len(next.shards), next.scanners(), func(_, i int) error {
		if next.shards[i].Load() != nil {
			return nil
		}
		s, err := next.open(ctx, i)
		if err != nil || folder.Medium() == Network { // where blocks are checked as they are read
			return err
		}
		return s.Verify(ctx)
	})
	if err != nil {
		return nil, errors.Join(err, next.free())
	}
	return next, nil
}
