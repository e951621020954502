package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// An engine is one way to store a workload: one of ours, or a peer.
type engine struct {
	id   string // for flags and profile labels
	name string // for the report

	// build writes and syncs a new file. It is nil if the engine reads the file
	// of another, or has none.
	build   func(path string, r *workload.Records) error
	sorted  bool    // build needs the records in the order of their keys
	borrows *engine // whose file this one reads
	open    func(source) (store, error)

	unchecked *engine // the same with SkipChecksums
}

// A source is what an engine opens.
type source struct {
	path     string
	writable bool
	records  *workload.Records // for the baselines, which have no file of their own
}

// A store is an open engine. Each method is a whole loop, so that the
// interface costs nothing per key.
type store interface {
	// Lookup copies out the value of each key, and returns their fold.
	Lookup(*workload.Queries) (uint64, error)
	// Chain is Lookup with the address of each key waiting for the last value.
	Chain(*workload.Queries) (uint64, error)
	io.Closer
}

// A batcher is a store that has GetMany.
type batcher interface {
	LookupMany(*workload.Queries) (uint64, error)
}

// A writer is a store that can change.
type writer interface {
	store
	Put(r *workload.Records, syncEach bool) error
	Delete(*workload.Queries) error
}

// A lookupFunc is Lookup, Chain or LookupMany.
type lookupFunc func(*workload.Queries) (uint64, error)

// check runs the queries and fails if an answer is wrong.
func (lookup lookupFunc) check(q *workload.Queries) error {
	sum, err := lookup(q)
	if err == nil && sum != q.Want {
		err = fmt.Errorf("wrong answers: the values fold to %#x, not %#x", sum, q.Want)
	}
	return err
}

// A getFunc has the form of GetAppend. Its loops pay an indirect call a key,
// so they serve chains and slow stores only.
type getFunc func(dst, key []byte) (value []byte, found bool, err error)

// opaqueZero makes a dependency that the compiler cannot remove.
var opaqueZero uint64

func (get getFunc) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf := newBuffer()
	for _, key := range q.Keys {
		value, found, err := get(buf, key)
		if err != nil {
			return 0, err
		}
		if found {
			sum = workload.Fold(sum, value)
		}
	}
	return sum, nil
}

func (get getFunc) Chain(q *workload.Queries) (sum uint64, err error) {
	buf, zero := newBuffer(), opaqueZero
	for i := range q.Keys {
		value, found, err := get(buf, q.Keys[i+int(sum&zero)])
		if err != nil {
			return 0, err
		}
		if found {
			sum = workload.Fold(sum, value)
		}
	}
	return sum, nil
}

func newBuffer() []byte { return make([]byte, 0, workload.MaxValue) }

// putAll calls put for each record, and then sync if it is not nil.
func putAll(r *workload.Records, put func(key, value []byte) error, sync func() error) error {
	for i := range r.Len() {
		err := put(r.At(i))
		if err == nil && sync != nil {
			err = sync()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// using opens a store for the length of fn.
func using(e *engine, src source, fn func(store) error) error {
	s, err := e.open(src)
	if err != nil {
		return err
	}
	return errors.Join(fn(s), s.Close())
}
