package index

import (
	"cmp"
	"context"
	"iter"

	"github.com/hashidx/hashidx/index/internal/mapped"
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
func (b *Batch) Put(key, value []byte) { b.add(record.Put, key, value) }

// Delete adds a delete, copying key.
func (b *Batch) Delete(key []byte) { b.add(record.Delete, key, nil) }

func (b *Batch) add(op record.Op, key, value []byte) {
	if b.count++; b.err == nil {
		if b.err = checkSizes(key, value); b.err == nil {
			b.records = record.Append(b.records, op, key, value)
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
	return t.inner.Apply(b.records, b.count)
}

// Load puts all entries as one batch, which may be larger than memory: it waits
// in a temporary file beside the table. If entries yields an error, Load returns
// it and the table is as it was.
func (t *Table) Load(ctx context.Context, entries iter.Seq2[Entry, error]) (err error) {
	return t.inner.Load(ctx, func(yield func(mapped.Entry, error) bool) {
		if entries != nil {
			entries(func(e Entry, err error) bool { return yield(mapped.Entry(e), cmp.Or(err, checkSizes(e.Key, e.Value))) })
		}
	})
}
