// Package intercept lets a test watch, skip or fail the system calls of package file,
// and steer the library into paths that are otherwise rare. The test makes a [System] and
// hands it in with a file.Place, options or a context; see [With].
package intercept

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"time"
)

// Op names a file operation.
type Op string

// The operations that pass through [System.Do].
const (
	Open     Op = "open"
	Lock     Op = "lock"
	Map      Op = "map"
	Write    Op = "write"
	Reserve  Op = "reserve"
	SetAside Op = "set aside room for"
	Space    Op = "measure the disk of"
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
	// For Space: after do, a hook may change the bytes that the file holds, and that are free.
	Held, Free *int64
}

// Hook stands in for an operation, which it performs by calling do.
type Hook func(c Call, do func() error) error

// System is what one test puts in place of the real system. The zero value changes nothing.
type System struct {
	// ExactMappings makes every mapping end with its file, as it does on Windows and with
	// 32-bit addresses.
	ExactMappings bool
	// PlainLookups turns off the quick paths, which read through pointers.
	PlainLookups bool
	// AlwaysPack packs every static file of version 2, and compresses it if asked, gain or not.
	AlwaysPack bool
	// ForcedHash, if set, is the hash of every key.
	ForcedHash *uint64
	// Random, if set, gives the seeds and salts.
	Random func() uint64
	// Now, if set, is the clock for deadlines.
	Now func() time.Time

	hook atomic.Pointer[Hook]
}

// Set installs h until restore is called, also for files that are already open. Its do
// leads to the hook that was there before, if any.
func (s *System) Set(h Hook) (restore func()) {
	old, chained := s.hook.Load(), h
	if old != nil {
		chained = func(c Call, do func() error) error { return h(c, func() error { return (*old)(c, do) }) }
	}
	s.hook.Store(&chained)
	return func() { s.hook.Store(old) }
}

// Do performs an operation, through the hook if there is one.
func (s *System) Do(c Call, do func() error) error {
	if h := s.hook.Load(); h != nil {
		return (*h)(c, do)
	}
	return do()
}

// Carrier lets a public struct carry a System without showing it in its API. The struct
// embeds it under an unexported alias, and only [With] and [Of] can reach it.
type Carrier struct{ system *System }

func (c Carrier) carried() *System { return c.system }
func (c *Carrier) carry(s *System) { c.system = s }

// Carries is a pointer to a struct that embeds a [Carrier].
type Carries[T any] interface {
	*T
	carry(*System)
}

// With returns a copy of v that carries s.
func With[T any, P Carries[T]](v T, s *System) T {
	P(&v).carry(s)
	return v
}

// Of returns the System that v carries, or else one that changes nothing.
func Of[T interface{ carried() *System }](v T) *System {
	if s := v.carried(); s != nil {
		return s
	}
	return new(System)
}

type contextKey struct{}

// NewContext hands a System to a function that takes no options.
func NewContext(ctx context.Context, s *System) context.Context {
	return context.WithValue(ctx, contextKey{}, s)
}

// FromContext returns the System in ctx, or nil.
func FromContext(ctx context.Context) *System {
	s, _ := ctx.Value(contextKey{}).(*System)
	return s
}
