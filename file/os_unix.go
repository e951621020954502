//go:build unix

package file

import (
	"errors"
	"fmt"
	"os"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// ReplacesOpenFiles reports whether Publish can replace a file that is open or
// mapped. It is false on Windows.
const ReplacesOpenFiles = true

const (
	mapsPastEnd    = true
	errNoAddresses = unix.ENOMEM
)

// mapRegion maps f, or anonymous memory if f is nil.
func mapRegion(f *os.File, size int, mode mapMode) ([]byte, error) {
	if f == nil {
		return mmap.MapRegion(nil, size, mmap.COPY, mmap.ANON, 0) // only private memory gets huge pages
	}
	prot := [...]int{mapReadOnly: mmap.RDONLY, mapShared: mmap.RDWR, mapPrivate: mmap.COPY}[mode]
	data, err := mmap.MapRegion(f, size, prot, 0, 0)
	if errors.Is(err, unix.ENODEV) {
		err = fmt.Errorf("this file system cannot map files; use a local one: %w", err)
	}
	return data, err
}

func unmap(data mmap.MMap) error { return data.Unmap() }

func (m *Mapping) unmap() error { return unmap(m.data) }

func msync(pages mmap.MMap) error { return retry(pages.Flush) }

// protect puts inaccessible memory in the place of a mapping, in one step. It uses x/sys,
// because mmap-go cannot map at a given address.
func protect(data []byte) error {
	const flags = unix.MAP_FIXED | unix.MAP_PRIVATE | unix.MAP_ANON
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&data[0]), uintptr(len(data)), unix.PROT_NONE, flags)
	return err
}

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func flock(f *os.File, how int) error {
	return retry(func() error { return unix.Flock(int(f.Fd()), how|unix.LOCK_NB) })
}

// lockError explains the outcome of an attempt to lock f.
func lockError(f *os.File, err error) error {
	if !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EACCES) {
		return err
	}
	if l, err := firstLock(f); err == nil && l.Type != unix.F_UNLCK && l.Pid > 0 {
		return fmt.Errorf("%w by process %d, which is not a hashidx writer", ErrLocked, l.Pid)
	}
	return ErrLocked
}

// firstLock returns the oldest lock that someone else has on f. A writer starts
// with an exclusive lock, so if there is one, that is the writer's. Its Pid is -1,
// since it belongs to an open file and not to a process.
func firstLock(f *os.File) (l unix.Flock_t, err error) {
	err = retry(func() error {
		l = unix.Flock_t{Type: unix.F_WRLCK}
		return unix.FcntlFlock(f.Fd(), getLock, &l)
	})
	return l, err
}

func adviseReading(advice Advice, pages []byte) {
	switch advice {
	case WillRead, WillStay:
		_ = unix.Madvise(pages, unix.MADV_WILLNEED) // a hint
	case WillSeek:
		_ = unix.Madvise(pages, unix.MADV_RANDOM) // likewise
	case WillScan:
		_ = unix.Madvise(pages, unix.MADV_NORMAL) // likewise
	}
}
