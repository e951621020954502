package file

import (
	"errors"
	"fmt"
	"math"
	"os"

	"github.com/hashidx/hashidx/internal/intercept"
)

// Mapping is a file, or plain memory, in the address space. Touching a part
// that the file does not have, or cannot read, is a fault; see
// [runtime/debug.SetPanicOnFault].
type Mapping struct {
	data []byte
	file *File // nil for plain memory
}

// Map maps the first size bytes of the file, writable if the file is.
func (f *File) Map(size int64) (*Mapping, error) { return f.mapUpTo(size, size) }

// MapGrowing is like Map, but where the system allows, it maps far beyond size,
// so that the file can grow for a long time before it is mapped again.
func (f *File) MapGrowing(size int64) (*Mapping, error) {
	if !mapsPastEnd || math.MaxInt == math.MaxInt32 || intercept.ExactMappings.Load() {
		return f.Map(size)
	}
	if _, limited := addressLimit(); limited { // leave the addresses to the heap
		return f.mapUpTo(size, size+size/8+1<<20)
	}
	return f.mapUpTo(size, 4*size+64<<20)
}

func (f *File) mapUpTo(least, most int64) (*Mapping, error) {
	m := &Mapping{file: f}
	err := f.do(intercept.Map, func() (err error) {
		if m.data, err = mapOrCollect(f.os, most, f.write); errors.Is(err, errNoAddresses) && least < most {
			m.data, err = mapOrCollect(f.os, least, f.write)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	f.users.Add(1)
	return m, nil
}

// Memory maps size bytes of zeros. Unlike make, it fails with an error, and
// gives the memory back on Close.
func Memory(size int64) (*Mapping, error) {
	data, err := mapOrCollect(nil, size, true)
	if err != nil {
		return nil, fmt.Errorf("allocate %d bytes: %w", size, err)
	}
	adviseHuge(data)
	return &Mapping{data: data}, nil
}

// mapOrCollect maps f, or plain memory if f is nil.
func mapOrCollect(f *os.File, size int64, write bool) ([]byte, error) {
	if size <= 0 || size > math.MaxInt {
		return nil, fmt.Errorf("%d bytes cannot be mapped in this address space", size)
	}
	for try := 0; ; try++ {
		data, err := mapRegion(f, int(size), write)
		if !errors.Is(err, errNoAddresses) {
			return data, err
		}
		if revoked.Load() == 0 || try == 3 {
			if limit, limited := addressLimit(); limited {
				err = fmt.Errorf("%d MiB more do not fit in a limit of %d MiB on addresses; raise it (ulimit -v): %w",
					(size-1)>>20+1, limit>>20, err)
			}
			return nil, err
		}
		collect() // revoked mappings may be what fills the address space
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
	return m.file.doRange(intercept.Sync, from, to, func() error { return syncMapped(m.file.os, m.data[pageStart(from):to]) })
}

func pageStart(offset int64) int64 { return offset &^ int64(os.Getpagesize()-1) }

// Flush hands what was written through the mapping to the file, so that a later
// [File.Sync] covers it. Close does not.
func (m *Mapping) Flush() error {
	if m.file == nil || m.data == nil {
		return nil
	}
	return m.file.wrap("flush", flushMapped(m.data))
}

// Close unmaps. A second Close does nothing.
func (m *Mapping) Close() error {
	if m.data == nil {
		return nil
	}
	err := unmap(m.data)
	if m.data = nil; m.file == nil {
		return err
	}
	return errors.Join(m.file.wrap("unmap", err), m.file.release())
}
