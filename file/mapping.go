package file

import (
	"errors"
	"fmt"
	"math"
	"os"

	"github.com/hashidx/hashidx/internal/intercept"
)

// Mapping is a memory mapping of a file, or of anonymous memory. Access to a page that is
// past the end of the file, or that the disk cannot read, causes a fault; see
// [runtime/debug.SetPanicOnFault].
type Mapping struct {
	data      []byte
	file      *File // nil for anonymous memory
	mode      mapMode
	keepsOpen bool // the file's descriptors, after File.Close
}

// mapMode says what becomes of writes to a mapping.
type mapMode uint8

const (
	mapReadOnly mapMode = iota
	mapShared           // they go to the file
	mapPrivate          // they stay in this process
)

func (f *File) mapMode() mapMode {
	if f.write {
		return mapShared
	}
	return mapReadOnly
}

// Map maps the first size bytes of the file. The mapping is writable if the file is.
// A read-only mapping needs no descriptor, so [File.Close] frees those at once.
func (f *File) Map(size int64) (*Mapping, error) { return f.mapUpTo(size, size, f.mapMode(), f.write) }

// MapPrivate is like [File.Map], but the mapping is always writable, and what is written never
// reaches the file. A page that was not written may show later changes to the file.
func (f *File) MapPrivate(size int64) (*Mapping, error) {
	return f.mapUpTo(size, size, mapPrivate, false)
}

// MapGrowing is like [File.Map], but maps far beyond size where the system allows. The file
// can then grow for a long time before it must be mapped again. The mapping keeps the
// file's descriptors open, so that [File.Size] works for as long as the mapping does.
func (f *File) MapGrowing(size int64) (*Mapping, error) {
	if !mapsPastEnd || math.MaxInt == math.MaxInt32 || intercept.Of(f.place).ExactMappings {
		return f.mapUpTo(size, size, f.mapMode(), true)
	}
	if _, limited := addressLimit(); limited { // leave the addresses to the heap
		return f.mapUpTo(size, size+size/8+1<<20, f.mapMode(), true)
	}
	return f.mapUpTo(size, 4*size+64<<20, f.mapMode(), true)
}

func (f *File) mapUpTo(least, most int64, mode mapMode, keepOpen bool) (*Mapping, error) {
	m := &Mapping{file: f, mode: mode, keepsOpen: keepOpen}
	err := f.do(intercept.Map, func() (err error) {
		if m.data, err = mapOrCollect(f.os, most, mode); errors.Is(err, errNoAddresses) && least < most {
			m.data, err = mapOrCollect(f.os, least, mode)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	if keepOpen {
		f.users.Add(1)
	}
	return m, nil
}

// Memory maps size bytes of zeroed memory outside the Go heap. Unlike make, it returns an
// error if there is not enough, and Close frees the memory at once.
func Memory(size int64) (*Mapping, error) {
	data, err := mapOrCollect(nil, size, mapPrivate)
	if err != nil {
		return nil, fmt.Errorf("allocate %d bytes: %w", size, err)
	}
	adviseHuge(data)
	return &Mapping{data: data}, nil
}

// mapOrCollect maps f, or anonymous memory if f is nil. If addresses run out, it frees
// those of revoked mappings and tries again.
func mapOrCollect(f *os.File, size int64, mode mapMode) ([]byte, error) {
	if size <= 0 || size > math.MaxInt {
		return nil, fmt.Errorf("%d bytes cannot be mapped in this address space", size)
	}
	for try := 0; ; try++ {
		data, err := mapRegion(f, int(size), mode)
		if !errors.Is(err, errNoAddresses) {
			return data, err
		}
		if revokedBytes.Load() == 0 || try == 3 {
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

// Sync makes the bytes from one offset to another durable, together with the length of the
// file.
func (m *Mapping) Sync(from, to int64) error {
	from, to = max(from, 0), min(to, int64(len(m.data)))
	if m.file == nil || from >= to || m.file.users.Load() == 0 { // only a read-only mapping outlives the descriptors
		return nil
	}
	return m.file.doRange(intercept.Sync, from, to, func() error { return syncMapped(m.file.os, m.data[pageStart(from):to]) })
}

func pageStart(offset int64) int64 { return offset &^ int64(os.Getpagesize()-1) }

// Flush passes what was written through the mapping on to the file, so that a later
// [File.Sync] includes it. Close does not flush.
func (m *Mapping) Flush() error {
	if m.file == nil || m.data == nil {
		return nil
	}
	return m.file.wrap("flush", flushMapped(m.data))
}

// Close removes the mapping. A second Close does nothing.
func (m *Mapping) Close() error {
	if m.data == nil {
		return nil
	}
	err := m.unmap()
	if m.file != nil {
		err = m.file.wrap("unmap", err)
	}
	return errors.Join(err, m.end())
}

// end marks m as closed, and gives up its use of the file.
func (m *Mapping) end() error {
	if m.data = nil; m.keepsOpen {
		return m.file.release()
	}
	return nil
}
