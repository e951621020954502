//go:build unix

package file

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
	"unsafe"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// ReplacesOpenFiles reports whether Publish can replace a file that is open or
// mapped. It is false on Windows.
const ReplacesOpenFiles = true

const (
	mapsPastEnd = true
	memoryProt  = mmap.COPY // private, which huge pages require
)

var (
	openFile = os.OpenFile
	replace  = os.Rename
)

func nameTaken(err error, _ string) bool { return errors.Is(err, fs.ErrExist) }

// isAt reports whether path names f.
func isAt(f *os.File, path string) (bool, error) {
	there, err := os.Stat(path)
	if err != nil {
		return false, err
	}
	own, err := f.Stat()
	return err == nil && os.SameFile(own, there), err
}

// linkNew renames without replacing. A crash halfway leaves a second name, which
// is removed like any abandoned file.
func linkNew(from, to string) error {
	if err := os.Link(from, to); err != nil {
		return err
	}
	_ = os.Remove(from) // the file is published either way
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	if err = dir.Sync(); errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // this file system has no such operation
	}
	return errors.Join(err, dir.Close())
}

// keepOwner does what it may: only root can give a file away.
func keepOwner(f *os.File, old fs.FileInfo) {
	if st, ok := old.Sys().(*syscall.Stat_t); ok && f.Chown(int(st.Uid), int(st.Gid)) != nil {
		_ = f.Chown(-1, int(st.Gid))
	}
}

// protect puts inaccessible memory in the place of a mapping, in one step.
func protect(data []byte) error {
	const flags = unix.MAP_FIXED | unix.MAP_PRIVATE | unix.MAP_ANON
	_, err := unix.MmapPtr(-1, 0, unsafe.Pointer(&data[0]), uintptr(len(data)), unix.PROT_NONE, flags)
	return err
}

// retry repeats a system call that a signal interrupted.
func retry(call func() error) error {
	for {
		if err := call(); !errors.Is(err, syscall.EINTR) {
			return err
		}
	}
}

func lockError(err error) error {
	if errors.Is(err, syscall.EAGAIN) || errors.Is(err, syscall.EACCES) {
		return ErrLocked
	}
	return err
}
