//go:build darwin || dragonfly || freebsd || netbsd || openbsd

package file

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/unix"
)

// These systems keep flock and fcntl locks in one table, so F_GETLK sees a
// flock without taking it. Announcing turns the lock from exclusive to shared,
// which still keeps out the next writer, who asks for an exclusive one.

func lock(f *os.File) error     { return lockError(f, flock(f, unix.LOCK_EX)) }
func announce(f *os.File) error { return flock(f, unix.LOCK_SH) }
func unlock(f *os.File) error   { return flock(f, unix.LOCK_UN) }

const getLock = unix.F_GETLK

func announced(f *os.File) (announcement, error) {
	l, err := firstLock(f)
	if l.Type != unix.F_RDLCK || l.Pid > 0 {
		return silent, err
	}
	return signed, err
}

func flushMapped(pages []byte) error { return msync(pages) }

// msync alone stops at the drive's cache. On macOS, Sync is F_FULLFSYNC.
func syncMapped(f *os.File, pages []byte) error {
	if err := msync(pages); err != nil {
		return err
	}
	return f.Sync()
}

const searchOnly = unix.O_RDONLY

func (dir) openWithoutLinks(string) *os.File  { return nil }
func (dir) renameExclusive(_, _ string) error { return errors.ErrUnsupported }
func (dir) checkReplaceable(string) error     { return nil }

// The ACLs of these systems are not extended attributes that a program may copy.

func attributesOf(Place) (attributes, error) { return nil, nil }
func (attributes) copyTo(*os.File) error     { return nil }
func setACL(*os.File, []byte) error          { return errors.ErrUnsupported }

func memoryLimit() int64 {
	for _, name := range [...]string{"hw.memsize", "hw.physmem64", "hw.physmem"} {
		if n, err := unix.SysctlUint64(name); err == nil {
			return int64(min(n, math.MaxInt64))
		}
	}
	return math.MaxInt64
}
