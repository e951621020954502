package index

import (
	"context"
	"iter"

	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Reader is an open index of either kind: a [*Static] or a [*Table].
//
// Its methods are safe for concurrent use. A callback or a loop body must not
// change the slices that it is given, or keep them after it returns. It may call any
// method of the same handle.
type Reader interface {
	// Get returns a copy of the value of key.
	Get(key []byte) (value []byte, found bool, err error)
	// GetAppend appends the value of key to dst, and allocates only if dst is
	// too small. If key is absent it returns dst. It may overwrite all the spare
	// capacity of dst.
	GetAppend(dst, key []byte) (value []byte, found bool, err error)
	// Has reports whether key is present.
	Has(key []byte) (bool, error)
	// View calls fn with the value of key, if key is present, and returns fn's error.
	View(key []byte, fn func(value []byte) error) (found bool, err error)
	// GetMany calls fn, in order, for each keys[i] that is present, and stops
	// at the first error. It overlaps the lookups, so it is faster than a loop of Get.
	GetMany(keys [][]byte, fn func(i int, value []byte) error) error
	// All yields each entry that is present when the loop starts, once, in no
	// particular order. If it yields an error, the loop ends there.
	All() iter.Seq2[Entry, error]
	// Len returns the number of keys, or 0 after Close.
	Len() int
	// Stats reads the whole index and describes it.
	Stats() (Stats, error)
	// Verify checks the whole file. It returns a [*CorruptError] for each of the
	// first 100 damaged places, joined as by [errors.Join].
	Verify(ctx context.Context) error
	// Close releases the file once the calls under way have ended. Later calls
	// return [ErrClosed], except that a second Close does nothing.
	Close() error
}

// Entry is a key with its value.
type Entry struct {
	Key, Value []byte
}

func entriesFrom(entries iter.Seq2[mapped.Entry, error]) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		entries(func(e mapped.Entry, err error) bool { return yield(Entry(e), err) })
	}
}
