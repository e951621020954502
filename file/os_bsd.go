//go:build darwin || dragonfly || freebsd || netbsd || openbsd

package file

import (
	"os"

	"golang.org/x/sys/unix"
)

// These systems keep flock and fcntl locks in one table, so F_GETLK sees a
// flock without taking it. Announcing turns the lock from exclusive to shared,
// which still keeps out the next writer, who asks for an exclusive one.

func lock(f *os.File) error     { return lockError(flock(f, unix.LOCK_EX)) }
func announce(f *os.File) error { return flock(f, unix.LOCK_SH) }
func unlock(f *os.File) error   { return flock(f, unix.LOCK_UN) }

func flock(f *os.File, how int) error {
	return retry(func() error { return unix.Flock(int(f.Fd()), how|unix.LOCK_NB) })
}

func announced(f *os.File) (bool, error) {
	l := unix.Flock_t{Type: unix.F_WRLCK}
	err := retry(func() error { return unix.FcntlFlock(f.Fd(), unix.F_GETLK, &l) })
	return l.Type == unix.F_RDLCK, err
}

// msync alone stops at the drive's cache. On macOS, Sync is F_FULLFSYNC.
func syncMapped(f *os.File, pages []byte) error {
	if err := retry(func() error { return unix.Msync(pages, unix.MS_SYNC) }); err != nil {
		return err
	}
	return f.Sync()
}

var renameNew = linkNew
