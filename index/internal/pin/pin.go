// Package pin keeps a mapping alive while it is read, without making readers
// share a cache line or wait for each other.
package pin

import (
	"sync/atomic"
	"unsafe"
)

const stripeBits = 7

// Count counts the users of one resource. The zero value has none.
type Count struct {
	stripes [1 << stripeBits]Pin
	retired atomic.Bool
	freeing atomic.Bool
	done    atomic.Bool
	free    func() error
}

// Pin stands for one use.
type Pin struct {
	users atomic.Int64
	_     [56]byte // a cache line each
}

// Acquire adds a user, who must call Release in any case, and may touch the
// resource only if Retired is false afterwards.
func (c *Count) Acquire() *Pin {
	// Goroutines have separate stacks, so a local's address tells them apart.
	// It is only hashed, never followed.
	var local byte
	stack := uint64(uintptr(unsafe.Pointer(&local))) >> 11
	p := &c.stripes[stack*0x9E3779B97F4A7C15>>(64-stripeBits)]
	p.users.Add(1)
	return p
}

// Retired reports whether Retire was called.
func (c *Count) Retired() bool { return c.retired.Load() }

// Release ends a use. The last user of a retired resource frees it.
func (c *Count) Release(p *Pin) {
	p.users.Add(-1)
	if c.retired.Load() {
		_ = c.freeIfIdle() // the owner is gone, and a read is not the worse for it
	}
}

// Retire turns new users away and has free called once the rest have left. It
// never waits, and returns the error of free if it can call it at once. It may
// be called once.
func (c *Count) Retire(free func() error) error {
	c.free = free
	c.retired.Store(true)
	return c.freeIfIdle()
}

// Freed reports whether the resource has been freed.
func (c *Count) Freed() bool { return c.done.Load() }

func (c *Count) freeIfIdle() error {
	for i := range c.stripes {
		if c.stripes[i].users.Load() != 0 {
			return nil
		}
	}
	if c.freeing.Swap(true) {
		return nil
	}
	defer c.done.Store(true)
	free := c.free
	c.free = nil // whoever keeps the count is not to keep the resource
	return free()
}
