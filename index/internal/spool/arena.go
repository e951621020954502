package spool

import (
	"runtime"

	"github.com/hashidx/hashidx/file"
)

const (
	slabSize = 2 << 20 // a huge page
	// heapBytes is how much comes from the heap, so that a small build maps nothing.
	heapBytes = 256 << 10
)

// arena hands out chunks from huge pages. On the heap, faulting them in 4 KiB at a
// time can take a third of a build, and the collector would let garbage grow to
// their size.
type arena struct {
	used  int64
	rest  []byte
	slabs *[]*file.Mapping
}

// alloc returns an empty chunk of at most slabSize, which is valid until free.
func (a *arena) alloc(size int) []byte {
	if a.used += int64(size); a.used <= heapBytes || size > len(a.rest) && !a.grow() {
		return make([]byte, 0, size)
	}
	chunk := a.rest[:0:size]
	a.rest = a.rest[size:]
	return chunk
}

func (a *arena) grow() bool {
	slab, err := file.Memory(slabSize)
	if err != nil {
		return false
	}
	if a.slabs == nil {
		a.slabs = new([]*file.Mapping)
		runtime.AddCleanup(a, unmap, a.slabs) // for a builder that is never ended
	}
	*a.slabs, a.rest = append(*a.slabs, slab), slab.Bytes()
	return true
}

func (a *arena) free() {
	if a.slabs != nil {
		unmap(a.slabs)
	}
	runtime.KeepAlive(a) // or the cleanup could run meanwhile
}

func unmap(slabs *[]*file.Mapping) {
	for _, slab := range *slabs {
		_ = slab.Close() // a failed unmap costs address space, not data
	}
	*slabs = nil
}
