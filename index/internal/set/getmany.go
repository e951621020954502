package set

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/index/internal/parallel"
)

const (
	batchKeys = 4096
	// heldBytes bounds the values that each worker holds until their turn. The keys that
	// remain are then looked up one by one, which costs little beside such large values.
	heldBytes = 4 << 20
	// fewKeys of one shard in memory are quicker one by one.
	fewKeys = 4
)

// A batch is a run of the keys of one GetMany. It groups them by shard, has each shard look
// up its group, and holds copies of the values so as to answer in the caller's order.
type batch struct {
	groups  []group  // in the order of their first keys
	groupOf []int32  // by shard, plus one; zero if it has none
	places  []place  // by key
	keys    [][]byte // group after group
	values  [][]byte // likewise; nil for a key that is absent
	held    [sideBySide][]byte
}

// group is the keys of one shard, which are keys[from:to] of the batch.
type group struct {
	number, from, to int
	shard            *shard
	answered         int   // the keys before this have their values
	err              error // that the next key met, if any
}

type place struct{ group, at int32 }

var batches = sync.Pool{New: func() any { return new(batch) }}

// GetMany implements index.Reader, and ends when ctx does.
func (s *Set) GetMany(ctx context.Context, keys [][]byte, fn func(i int, value []byte) error) error {
	return s.use(func(e *edition) error {
		b := batches.Get().(*batch)
		defer batches.Put(b)
		err := ctx.Err()
		for base := 0; base < len(keys) && err == nil; base += batchKeys {
			b.group(keys[base:min(base+batchKeys, len(keys))], len(e.shards))
			b.fetch(ctx, e)
			err = b.answer(ctx, base, fn)
			b.forget()
		}
		return err
	})
}

// group is a counting sort.
func (b *batch) group(keys [][]byte, shards int) {
	b.groups, b.groupOf = b.groups[:0], resize(b.groupOf, shards)
	b.places, b.keys, b.values = resize(b.places, len(keys)), resize(b.keys, len(keys)), resize(b.values, len(keys))
	clear(b.values)
	for i, key := range keys {
		number := Of(key, shards)
		if b.groupOf[number] == 0 {
			b.groups = append(b.groups, group{number: number})
			b.groupOf[number] = int32(len(b.groups))
		}
		g := b.groupOf[number] - 1
		b.places[i] = place{g, int32(b.groups[g].to)}
		b.groups[g].to++
	}
	from := 0
	for i := range b.groups {
		g := &b.groups[i]
		g.from, g.to, g.answered = from, from+g.to, from
		from, b.groupOf[g.number] = g.to, 0
	}
	for i := range b.places {
		p := &b.places[i]
		p.at += int32(b.groups[p.group].from)
		b.keys[p.at] = keys[i]
	}
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// fetch looks up the groups, side by side if a lookup waits. After a failure it starts no
// more of them, and those that it leaves out share the error.
func (b *batch) fetch(ctx context.Context, e *edition) {
	workers, least := sideBySide, 1
	if e.folder.Medium() == Memory {
		workers, least = 1, fewKeys
	}
	failure := parallel.ForEach(len(b.groups), workers, func(worker, i int) error {
		g := &b.groups[i]
		if g.shard, g.err = e.open(ctx, g.number); g.err == nil && g.to-g.from >= least {
			g.err = g.shard.note(b.lookUp(ctx, g, &b.held[worker]))
		}
		return g.err
	})
	for i := range b.groups {
		if g := &b.groups[i]; g.shard == nil && g.err == nil {
			g.err = failure
		}
	}
}

var errHeldEnough = errors.New("no room to hold another value")

func (b *batch) lookUp(ctx context.Context, g *group, held *[]byte) error {
	values, buf := b.values[g.from:g.to], slices.Grow(*held, 1) // so that an empty value is not nil
	err := g.shard.GetManyContext(ctx, b.keys[g.from:g.to], func(i int, value []byte) error {
		if len(buf)+len(value) > heldBytes {
			g.answered = g.from + i
			return errHeldEnough
		}
		buf = append(buf, value...)
		values[i], g.answered = buf[len(buf)-len(value):len(buf):len(buf)], g.from+i+1
		return nil
	})
	if *held = buf; err == nil {
		g.answered = g.to
	} else if errors.Is(err, errHeldEnough) {
		err = nil
	}
	return err
}

// answer calls fn in the caller's order, as far as the first key that has failed.
func (b *batch) answer(ctx context.Context, base int, fn func(int, []byte) error) (err error) {
	for i := 0; i < len(b.places) && err == nil; i++ {
		at, g := int(b.places[i].at), &b.groups[b.places[i].group]
		if at < g.answered {
			if value := b.values[at]; value != nil {
				err = fn(base+i, value)
			}
		} else if err = cmp.Or(g.err, ctx.Err()); err == nil {
			err = g.shard.note(g.shard.GetManyContext(ctx, b.keys[at:at+1], func(_ int, value []byte) error { return fn(base+i, value) }))
		}
	}
	return err
}

// forget keeps the pool from holding on to the caller's keys, or to shards.
func (b *batch) forget() {
	clear(b.keys)
	clear(b.groups)
	for i := range b.held {
		b.held[i] = b.held[i][:0]
	}
}
