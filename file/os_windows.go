package file

import (
	"errors"
	"fmt"
	"io/fs"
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
	mapsPastEnd = false // mapping past the end would extend the file
	memoryProt  = mmap.RDWR
)

// openFile adds FILE_SHARE_DELETE to what os.OpenFile does, so that a temporary
// file can be renamed or removed while it is open and locked.
func openFile(path string, flag int, _ fs.FileMode) (*os.File, error) {
	name, err := widePath(path)
	if err != nil {
		return nil, err
	}
	access, mode := uint32(windows.GENERIC_READ), uint32(windows.OPEN_EXISTING)
	if flag&os.O_RDWR != 0 {
		access |= windows.GENERIC_WRITE
	}
	if flag&os.O_CREATE != 0 {
		mode = windows.CREATE_NEW
	}
	const share = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	h, err := windows.CreateFile(name, access, share, nil, mode, windows.FILE_ATTRIBUTE_NORMAL, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(h), path), nil
}

// isAt reports whether path, on the volume of f, names f. os.SameFile will not do:
// it opens the path without sharing and takes a failure for another file, and it
// compares volume numbers, which wine does not always fill in.
func isAt(f *os.File, path string) (bool, error) {
	other, err := openFile(path, os.O_RDONLY, 0)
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

// widePath converts an absolute path, lifting the limit of 260 characters.
func widePath(path string) (*uint16, error) {
	if len(path) >= 248 && !strings.HasPrefix(path, `\\?\`) {
		if share, ok := strings.CutPrefix(path, `\\`); ok {
			path = `UNC\` + share
		}
		path = `\\?\` + path
	}
	return windows.UTF16PtrFromString(path)
}

// nameTaken allows for a removed file, which keeps its name while it is open.
func nameTaken(err error, path string) bool {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, windows.ERROR_DELETE_PENDING) {
		_, err = os.Lstat(path)
		return !errors.Is(err, fs.ErrNotExist)
	}
	return errors.Is(err, fs.ErrExist)
}

func replace(from, to string) error {
	err := move(from, to, windows.MOVEFILE_REPLACE_EXISTING)
	if errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION) {
		return fmt.Errorf("on Windows a file cannot be replaced while it is open; close its readers: %w", err)
	}
	return err
}

func renameNew(from, to string) error { return move(from, to, 0) }

func move(from, to string, flags uint32) error {
	src, srcErr := widePath(from)
	dst, dstErr := widePath(to)
	if err := errors.Join(srcErr, dstErr); err != nil {
		return err
	}
	return windows.MoveFileEx(src, dst, flags|windows.MOVEFILE_WRITE_THROUGH)
}

// syncDir has nothing to do, since move writes through.
func syncDir(string) error { return nil }

func protect([]byte) error { return errors.ErrUnsupported }

func keepOwner(*os.File, fs.FileInfo) {}

func syncMapped(f *os.File, pages []byte) error {
	if err := windows.FlushViewOfFile(uintptr(unsafe.Pointer(&pages[0])), uintptr(len(pages))); err != nil {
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

func announced(f *os.File) (bool, error) {
	switch err := tryLock(f, announceByte, 0); {
	case errors.Is(err, ErrLocked):
		return true, nil
	case err != nil:
		return false, err
	}
	return false, unlockByte(f, announceByte)
}

func unlock(f *os.File) error {
	_ = unlockByte(f, announceByte) // fails if never announced
	return unlockByte(f, lockByte)
}
