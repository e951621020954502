package file

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/edsrzf/mmap-go"

	"github.com/hashidx/hashidx/internal/intercept"
)

// Mapping is a file, or plain memory, in the address space. Touching a part
// that the file does not have, or cannot read, is a fault; see
// [runtime/debug.SetPanicOnFault].
type Mapping struct {
	data mmap.MMap
	file *File // nil for plain memory
}

// Map maps the first size bytes of the file, writable if the file is.
func (f *File) Map(size int64) (*Mapping, error) {
	m := &Mapping{file: f}
	prot := mmap.RDONLY
	if f.write {
		prot = mmap.RDWR
	}
	err := f.do(intercept.Map, func() error { return m.mmap(f.os, size, prot, 0) })
	if err != nil {
		return nil, err
	}
	f.users.Add(1)
	return m, nil
}

// MapGrowing is like Map, but where the system allows, it maps far beyond size,
// so that the file can grow for a long time before it is mapped again.
func (f *File) MapGrowing(size int64) (*Mapping, error) {
	if mapsPastEnd && math.MaxInt > math.MaxInt32 {
		size = 4*size + 64<<20
	}
	return f.Map(size)
}

// Memory maps size bytes of zeros. Unlike make, it fails with an error, and
// gives the memory back on Close.
func Memory(size int64) (*Mapping, error) {
	m := &Mapping{}
	if err := m.mmap(nil, size, memoryProt, mmap.ANON); err != nil {
		return nil, fmt.Errorf("allocate %d bytes: %w", size, err)
	}
	adviseHuge(m.data)
	return m, nil
}

func (m *Mapping) mmap(f *os.File, size int64, prot, flags int) (err error) {
	if size <= 0 || size > math.MaxInt {
		return fmt.Errorf("%d bytes cannot be mapped in this address space", size)
	}
	for try := 0; ; try++ {
		m.data, err = mmap.MapRegion(f, int(size), prot, flags, 0)
		if !errors.Is(err, syscall.ENOMEM) || revoked.Load() == 0 || try == 3 {
			return err
		}
		runtime.GC() // revoked mappings may be what fills the address space
		time.Sleep(10 * time.Millisecond)
	}
}

// Bytes returns the mapped bytes, which are valid until Close.
func (m *Mapping) Bytes() []byte { return m.data }

// Sync makes the bytes from one offset to another durable, and the length of
// the file with them.
func (m *Mapping) Sync(from, to int64) error {
	from, to = max(from, 0), min(to, int64(len(m.data)))
	if m.file == nil || from >= to {
		return nil
	}
	page := from &^ int64(os.Getpagesize()-1)
	return m.file.sync(from, to, func() error { return syncMapped(m.file.os, m.data[page:to]) })
}

// Revoke is like Close, but leaves the addresses reserved until m is garbage
// collected. A goroutine that still reads them, and keeps m alive, gets a fault
// and never some other mapping's bytes. Unless [Revocable], it is just Close.
func (m *Mapping) Revoke() error {
	if m.data == nil || !Revocable {
		return m.Close()
	}
	_ = protect(m.data) // failing that, the file stays mapped until the collection
	// The collector does not see the cost of a reservation, so keep count for it.
	weight := int64(len(m.data)) + revokedLimit/4096
	runtime.AddCleanup(m, func(data mmap.MMap) {
		_ = data.Unmap() // nobody is left to tell
		revoked.Add(-weight)
	}, m.data)
	if total := revoked.Add(weight); total/revokedLimit != (total-weight)/revokedLimit {
		go runtime.GC()
	}
	if m.data = nil; m.file == nil {
		return nil
	}
	return m.file.release()
}

// revoked is the address space that awaits collection. Each revokedLimit of it,
// or 4,096 mappings, brings a collection forward.
var revoked atomic.Int64

const revokedLimit = 4 << 40

// Revocable reports whether [Mapping.Revoke] protects late readers. It does on
// 64-bit Unix systems, except under the race detector, where a fault in an atomic
// load cannot be recovered from.
const Revocable = mapsPastEnd && math.MaxInt > math.MaxInt32 && !raceDetector

// Close unmaps. A second Close does nothing.
func (m *Mapping) Close() error {
	if m.data == nil {
		return nil
	}
	err := m.data.Unmap()
	if m.file == nil {
		return err
	}
	return errors.Join(m.file.wrap("unmap", err), m.file.release())
}
