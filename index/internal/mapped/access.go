package mapped

import (
	"sync"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
)

// Access says how the pages of a file come into memory.
type Access uint8

// The first three are those of package index.
const (
	Auto Access = iota
	Random
	Preload
	Normal // with the system's read-ahead
)

// smallFile is a size that is worth no look at the limits.
const smallFile = 16 << 20

// For settles Auto for a file of some size. Read-ahead is right for a file that will end up
// in memory, and ruinous for one that cannot. The rest of the process needs some too.
func (a Access) For(size int64) Access {
	switch {
	case a != Auto:
		return a
	case size > smallFile && size > memoryLimit()/4*3:
		return Random
	}
	return Normal
}

// lastLimit is what file.MemoryLimit said last. Asking takes several times as long as
// opening an index, and a limit seldom changes, so an answer is good for a second.
var lastLimit struct {
	sync.Mutex
	bytes   int64
	expires time.Time
}

func memoryLimit() int64 {
	lastLimit.Lock()
	defer lastLimit.Unlock()
	if now := time.Now(); !now.Before(lastLimit.expires) {
		lastLimit.bytes, lastLimit.expires = file.MemoryLimit(), now.Add(time.Second)
	}
	return lastLimit.bytes
}

// Apply readies a new mapping, which is that of v, of a file of some size.
func (a Access) Apply(v *View, m *file.Mapping, size int64) error {
	switch a {
	case Random:
		m.Advise(file.WillSeek, 0, int64(len(v.Data)))
	case Preload:
		// Advice may be ignored, and reading a byte of each page is not.
		m.Advise(file.WillStay, 0, size)
		return v.Guarded(func() error {
			for at := int64(0); at < size; at += format.BlockSize {
				format.Checksum(v.Data[at:][:1])
			}
			return nil
		})
	}
	return nil
}
