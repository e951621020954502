// Package intercept is the seam through which tests watch, skip or fail the
// system calls of package file. Outside tests no hook is set.
package intercept

import (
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
	Rename   Op = "rename"
	SyncDir  Op = "sync directory of"
)

// Call describes one operation.
type Call struct {
	Op       Op
	Path     string
	File     *os.File // nil for Open
	From, To int64    // the bytes that Sync makes durable, at the least
}

// Hook stands in for an operation, which it performs by calling do.
type Hook func(c Call, do func() error) error

var hook atomic.Pointer[Hook]

// Set installs h for the whole process, until restore is called.
func Set(h Hook) (restore func()) {
	old := hook.Swap(&h)
	return func() { hook.Store(old) }
}

// Do performs an operation, through the hook if there is one.
func Do(c Call, do func() error) error {
	if h := hook.Load(); h != nil {
		return (*h)(c, do)
	}
	return do()
}
