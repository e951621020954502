// Package native drives the peers that are written in C and C++. Each method
// runs its whole loop there, so that a peer pays no cgo call per key.
package native

/*
#cgo CXXFLAGS: -std=c++17 -O2 -Wall
#cgo LDFLAGS: -l:libcdb.a -l:liblmdb.a -ltkrzw
#include <stdlib.h>
#include "native.h"
*/
import "C"

import (
	"errors"
	"unsafe"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// Peer is one of the libraries.
type Peer C.peer

// The peers.
const (
	TinyCDB Peer = C.TINYCDB
	LMDB    Peer = C.LMDB
	Tkrzw   Peer = C.TKRZW
)

// Version returns the version of the library.
func (p Peer) Version() string { return C.GoString(C.peer_version(C.peer(p))) }

// Build writes a new store and syncs it. LMDB needs the records sorted.
func (p Peer) Build(path string, r *workload.Records) error {
	cpath := C.CString(path)
	defer C.free(unsafe.Pointer(cpath))
	return failure(C.store_build(C.peer(p), cpath, list(r.List)))
}

// Store is an open store.
type Store struct{ c *C.store }

// Open opens a store that Build wrote.
func (p Peer) Open(path string, writable bool) (Store, error) {
	cpath := C.CString(path)
	defer C.free(unsafe.Pointer(cpath))
	var s *C.store
	err := failure(C.store_open(C.peer(p), cpath, C.bool(writable), &s)) //nolint:gocritic // it objects to code that cgo generates
	return Store{s}, err
}

// Lookup copies out the value of each key, and returns their fold.
func (s Store) Lookup(q *workload.Queries) (uint64, error) { return s.lookup(q, false) }

// Chain is Lookup with each lookup waiting for the last.
func (s Store) Chain(q *workload.Queries) (uint64, error) { return s.lookup(q, true) }

func (s Store) lookup(q *workload.Queries, chained C.bool) (uint64, error) {
	var sum C.uint64_t
	err := failure(C.store_lookup(s.c, list(q.List), chained, &sum))
	return uint64(sum), err
}

// Put stores each record.
func (s Store) Put(r *workload.Records, syncEach bool) error {
	return failure(C.store_put(s.c, list(r.List), C.bool(syncEach)))
}

// Delete removes each key.
func (s Store) Delete(q *workload.Queries) error { return failure(C.store_delete(s.c, list(q.List))) }

// Close releases the store.
func (s Store) Close() error {
	C.store_close(s.c)
	return nil
}

func list(l workload.List) C.list {
	return C.list{
		data:  (*C.char)(unsafe.Pointer(unsafe.SliceData(l.Data))),
		ends:  (*C.uint32_t)(unsafe.SliceData(l.Ends)),
		count: C.size_t(max(len(l.Ends)-1, 0)),
	}
}

func failure(message *C.char) error {
	if message == nil {
		return nil
	}
	defer C.free(unsafe.Pointer(message))
	return errors.New(C.GoString(message))
}
