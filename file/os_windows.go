package file

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strings"
	"time"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/windows"
)

// ReplacesOpenFiles reports whether Publish can replace a file that is open or
// mapped. It is false on Windows.
const ReplacesOpenFiles = false

const (
	mapsPastEnd    = false // mapping past the end would extend the file
	errNoAddresses = windows.ERROR_NOT_ENOUGH_MEMORY
)

func (d dir) open(name string, flag int) (*os.File, error) {
	return openFile(d.join(name), flag, windows.OPEN_EXISTING, nil)
}

// create gives the file the ACL of another from its first moment.
func (d dir) create(name string, _ fs.FileMode, like *access) (*os.File, error) {
	var security *windows.SecurityAttributes
	if like != nil {
		security = &windows.SecurityAttributes{SecurityDescriptor: like.descriptor}
		security.Length = uint32(unsafe.Sizeof(*security))
	}
	return openFile(d.join(name), os.O_RDWR, windows.CREATE_NEW, security)
}

// openFile adds FILE_SHARE_DELETE to what os.OpenFile does, so that a temporary
// file can be renamed or removed while it is open and locked.
func openFile(path string, flag int, mode uint32, security *windows.SecurityAttributes) (*os.File, error) {
	name, err := widePath(path)
	if err != nil {
		return nil, err
	}
	rights := uint32(windows.GENERIC_READ)
	if flag&os.O_RDWR != 0 {
		rights |= windows.GENERIC_WRITE
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	h, err := windows.CreateFile(name, rights, share, security, mode, windows.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), path), nil
}

// holds reports whether name, on the volume of f, leads to f. os.SameFile will not do:
// it opens the path without sharing and takes a failure for another file, and it
// compares volume numbers, which wine does not always fill in.
func (d dir) holds(name string, f *os.File) (bool, error) {
	other, err := d.open(name, os.O_RDONLY)
	if err != nil {
		return false, err
	}
	var a, b windows.ByHandleFileInformation
	err = errors.Join(
		windows.GetFileInformationByHandle(windows.Handle(f.Fd()), &a),
		windows.GetFileInformationByHandle(windows.Handle(other.Fd()), &b),
		other.Close())
	return err == nil && a.FileIndexHigh == b.FileIndexHigh && a.FileIndexLow == b.FileIndexLow, err
}

func widePath(path string) (*uint16, error) { return windows.UTF16PtrFromString(longPath(path)) }

// longPath lifts the limit of 260 characters from an absolute path.
func longPath(path string) string {
	if len(path) < 248 || strings.HasPrefix(path, `\\?\`) {
		return path
	}
	if share, ok := strings.CutPrefix(path, `\\`); ok {
		path = `UNC\` + share
	}
	return `\\?\` + path
}

// nameTaken allows for a removed file, which keeps its name while it is open.
func (d dir) nameTaken(err error, name string) bool {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, windows.ERROR_DELETE_PENDING) {
		_, err = os.Lstat(d.join(name))
		return !errors.Is(err, fs.ErrNotExist)
	}
	return errors.Is(err, fs.ErrExist)
}

func (d dir) replace(from, to string) error {
	err := d.move(from, to, windows.MOVEFILE_REPLACE_EXISTING)
	if errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return fmt.Errorf("on Windows a file cannot be replaced while it is open; close its readers: %w", err)
	}
	return err
}

func (d dir) renameNew(from, to string) error { return d.move(from, to, 0) }

func (d dir) move(from, to string, flags uint32) error {
	src, srcErr := widePath(d.join(from))
	dst, dstErr := widePath(d.join(to))
	if err := errors.Join(srcErr, dstErr); err != nil {
		return err
	}
	return windows.MoveFileEx(src, dst, flags|windows.MOVEFILE_WRITE_THROUGH)
}

// sync has nothing to do, since move writes through.
func (dir) sync() error { return nil }

// mapRegion maps f, or anonymous memory if f is nil.
func mapRegion(f *os.File, size int, mode mapMode) ([]byte, error) {
	switch {
	case f == nil:
		return mmap.MapRegion(nil, size, mmap.RDWR, mmap.ANON, 0)
	case mode == mapShared:
		return mapWritable(f, size, windows.PAGE_READWRITE, windows.FILE_MAP_WRITE)
	case mode == mapPrivate:
		return mapWritable(f, size, windows.PAGE_WRITECOPY, windows.FILE_MAP_COPY)
	}
	return mmap.MapRegion(f, size, mmap.RDONLY, 0, 0)
}

// mapWritable uses x/sys, because mmap-go cannot unmap a writable file without syncing it.
// Nor can x/sys unmap a view from mmap-go, which would then keep the file open for ever.
func mapWritable(f *os.File, size int, protection, access uint32) ([]byte, error) {
	section, err := windows.CreateFileMapping(windows.Handle(f.Fd()), nil, protection, uint32(uint64(size)>>32), uint32(size), nil)
	if err != nil {
		return nil, err
	}
	address, err := windows.MapViewOfFile(section, access, 0, 0, uintptr(size))
	_ = windows.CloseHandle(section) // the view keeps the section
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*byte)(unsafe.Add(nil, address)), size), nil
}

func addressOf(data []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(data))) }

// unmap ends a view from mmap-go. That flushes the bytes that it is given, which may be a
// writer's, and then unmaps the whole view. So it is given only the first.
func unmap(data mmap.MMap) error {
	data = data[:1]
	return data.Unmap()
}

func (m *Mapping) unmap() error {
	if m.file != nil && m.mode != mapReadOnly {
		return windows.UnmapViewOfFile(addressOf(m.data))
	}
	return unmap(m.data)
}

func protect([]byte) error { return errors.ErrUnsupported }

func flushMapped(pages []byte) error {
	return windows.FlushViewOfFile(addressOf(pages), uintptr(len(pages)))
}

func syncMapped(f *os.File, pages []byte) error {
	if err := flushMapped(pages); err != nil {
		return err
	}
	return f.Sync()
}

// Locks are mandatory here, so they cover bytes far past any data. They cannot
// be tested without being taken, so the announcement has a byte of its own.
const (
	lockByte = iota
	announceByte
)

func farByte(which uint32) *windows.Overlapped {
	return &windows.Overlapped{Offset: which, OffsetHigh: 1 << 30}
}

func tryLock(f *os.File, which, flags uint32) error {
	flags |= windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, farByte(which))
	if errors.Is(err, windows.ERROR_LOCK_VIOLATION) {
		return ErrLocked
	}
	return err
}

func unlockByte(f *os.File, which uint32) error {
	return windows.UnlockFileEx(windows.Handle(f.Fd()), 0, 1, 0, farByte(which))
}

func lock(f *os.File) error { return tryLock(f, lockByte, windows.LOCKFILE_EXCLUSIVE_LOCK) }

// announce waits out the instant for which a reader's test holds the byte.
func announce(f *os.File) (err error) {
	for range 1000 {
		if err = tryLock(f, announceByte, windows.LOCKFILE_EXCLUSIVE_LOCK); !errors.Is(err, ErrLocked) {
			break
		}
		time.Sleep(time.Millisecond)
	}
	return err
}

func announced(f *os.File) (announcement, error) {
	switch err := tryLock(f, announceByte, 0); {
	case errors.Is(err, ErrLocked):
		return signed, nil
	case err != nil:
		return silent, err
	}
	return silent, unlockByte(f, announceByte)
}

func unlock(f *os.File) error {
	_ = unlockByte(f, announceByte) // fails if never announced
	return unlockByte(f, lockByte)
}

func adviseReading(Advice, []byte) {}
func memoryLimit() int64           { return math.MaxInt64 }
