// Package intercept is the seam through which tests watch, skip or fail the
// system calls of package file. Outside tests no hook is set.
package intercept

import (
	"errors"
	"os"
	"sync/atomic"
)

// Op names a file operation.
type Op string

// The operations that pass through [Do].
const (
	Open     Op = "open"
	Lock     Op = "lock"
	Map      Op = "map"
	Write    Op = "write"
	Reserve  Op = "reserve"
	Truncate Op = "truncate"
	Sync     Op = "sync"
	ReadBack Op = "read back"
	Rename   Op = "rename"
	SyncDir  Op = "sync directory of"
)

// ErrNotStored is the outcome of a ReadBack that finds other bytes on the disk.
var ErrNotStored = errors.New("the disk lacks what the cache holds")

// Call describes one operation.
type Call struct {
	Op       Op
	Path     string
	File     *os.File // nil for Open
	From, To int64    // the bytes of a Write, a Reserve or a ReadBack, or the least that Sync makes durable
}

// Hook stands in for an operation, which it performs by calling do.
type Hook func(c Call, do func() error) error

var hook atomic.Pointer[Hook]

// Set installs h for the whole process, until restore is called. Its do leads to
// the hook that was there before, if any.
func Set(h Hook) (restore func()) {
	old, chained := hook.Load(), h
	if old != nil {
		chained = func(c Call, do func() error) error { return h(c, func() error { return (*old)(c, do) }) }
	}
	hook.Store(&chained)
	return func() { hook.Store(old) }
}

// Do performs an operation, through the hook if there is one.
func Do(c Call, do func() error) error {
	if h := hook.Load(); h != nil {
		return (*h)(c, do)
	}
	return do()
}

// ExactMappings makes every mapping end with its file, as it does on Windows and with
// 32-bit addresses.
var ExactMappings atomic.Bool
