package index

import (
	"cmp"
	"context"
	"iter"
	"time"

	"github.com/hashidx/hashidx/index/internal/record"
)

// Batch is a list of puts and deletes for [Table.Apply]. The zero value is empty.
// It is not safe for concurrent use.
type Batch struct {
	records []byte // as in the log, but not sealed
	count   int
	err     error
}

// Put adds a put, copying key and value. If either is too large, Apply says so.
func (b *Batch) Put(key, value []byte) { b.add(&record.Change{Op: record.Put, Key: key, Value: value}) }

// PutUntil adds a put with a deadline; see [Table.PutUntil].
func (b *Batch) PutUntil(key, value []byte, deadline time.Time) {
	c := putUntil(key, value, deadline)
	b.add(&c)
}

// Delete adds a delete, copying key.
func (b *Batch) Delete(key []byte) { b.add(&record.Change{Op: record.Delete, Key: key}) }

func (b *Batch) add(c *record.Change) {
	if b.count++; b.err == nil {
		if b.err = checkSizes(c.Key, c.Value); b.err == nil {
			b.records = c.AppendTo(b.records)
		}
	}
}

// Len returns the number of puts and deletes.
func (b *Batch) Len() int { return b.count }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { *b = Batch{records: b.records[:0]} }

// Apply makes the changes in b as one write: an error, a kill or a power cut
// leaves all of them or none. The last change to each key is the one that counts,
// and the capacity applies to the outcome.
//
// While it runs, a lookup finds each key as it was before or as it will be after,
// so one may find a key changed and the next find another not yet changed.
func (t *Table) Apply(b *Batch) error {
	b = cmp.Or(b, &Batch{})
	if b.err != nil {
		return b.err
	}
	return t.inner.Apply(context.Background(), b.records, b.count)
}

// Load puts all entries as one batch, which may be larger than memory: it waits
// in a temporary file beside the table. If entries yields an error, Load returns
// it and the table is as it was.
func (t *Table) Load(ctx context.Context, entries iter.Seq2[Entry, error]) (err error) {
	return load(ctx, t, entries, func(e Entry) record.Change { return record.Change{Op: record.Put, Key: e.Key, Value: e.Value} })
}

func load[E Entry | Item](ctx context.Context, t *Table, from iter.Seq2[E, error], change func(E) record.Change) error {
	return t.inner.Load(ctx, func(yield func(record.Change, error) bool) {
		if from == nil {
			return
		}
		from(func(e E, err error) bool {
			c := change(e)
			return yield(c, cmp.Or(err, checkSizes(c.Key, c.Value)))
		})
	})
}
