package index

import (
	"context"
	"iter"

	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Reader is an open index of either kind: a [*Static] or a [*Table].
//
// Its methods are safe for concurrent use. Slices handed to a callback or a
// loop body must not be changed and are valid until it returns. It may call any
// method of the same handle.
type Reader interface {
	// Get returns a copy of the value of key.
	Get(key []byte) (value []byte, found bool, err error)
	// GetAppend appends the value of key to dst, and allocates only if dst is
	// too small. Without a value it returns dst. It may use all the spare
	// capacity of dst.
	GetAppend(dst, key []byte) (value []byte, found bool, err error)
	// Has reports whether key is present.
	Has(key []byte) (bool, error)
	// View calls fn with the value of key, if present, and returns its error.
	View(key []byte, fn func(value []byte) error) (found bool, err error)
	// GetMany calls fn, in order, for each keys[i] that is present, and stops
	// at the first error. It overlaps the lookups, and so is faster than Get.
	GetMany(keys [][]byte, fn func(i int, value []byte) error) error
	// All yields each entry that is present when the loop starts, once, in no
	// particular order. An error is the last thing that it yields.
	All() iter.Seq2[Entry, error]
	// Len returns the number of keys, or 0 after Close.
	Len() int
	// Stats reads the whole index and describes it.
	Stats() (Stats, error)
	// Verify checks the whole file. It reports damage as one [*CorruptError]
	// for each of the first 100 places, joined as by [errors.Join].
	Verify(ctx context.Context) error
	// Close releases the file once the calls under way have ended. Later calls
	// get [ErrClosed], except Close, which does nothing.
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
