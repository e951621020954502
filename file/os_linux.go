package file

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// The lock belongs to the open file description, as flock's does, but can be
// tested without being taken. Announcing turns it from exclusive to shared,
// which still keeps out the next writer, who asks for an exclusive one.

func lock(f *os.File) error     { return lockError(setLock(f, unix.F_WRLCK)) }
func announce(f *os.File) error { return setLock(f, unix.F_RDLCK) }
func unlock(f *os.File) error   { return setLock(f, unix.F_UNLCK) }

func setLock(f *os.File, kind int16) error {
	return retry(func() error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind})
	})
}

func announced(f *os.File) (bool, error) {
	l := unix.Flock_t{Type: unix.F_WRLCK}
	err := retry(func() error { return unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &l) })
	return l.Type == unix.F_RDLCK, err
}

func allocate(f *os.File, from, to int64) error {
	return retry(func() error { return unix.Fallocate(int(f.Fd()), 0, from, to-from) })
}

// On Linux msync is an fdatasync of the range.
func syncMapped(_ *os.File, pages []byte) error {
	return retry(func() error { return unix.Msync(pages, unix.MS_SYNC) })
}

func startSync(f *os.File, from, to int64) {
	_ = unix.SyncFileRange(int(f.Fd()), from, to-from, unix.SYNC_FILE_RANGE_WRITE) // a hint
}

func adviseHuge(memory []byte) {
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // a hint
}

// advise ignores errors: old kernels lack some of these, and all are hints.
func advise(advice Advice, f *os.File, offset int64, pages []byte) {
	if advice == WillFill {
		cacheHuge(f, offset, len(pages))
	}
	if advice == WillFill || advice == WillWrite {
		_ = unix.Madvise(pages, unix.MADV_POPULATE_WRITE)
	}
}

// cacheHuge brings a range into the page cache as huge pages. It uses a mapping of
// its own, since advice on part of a mapping splits it for good.
func cacheHuge(f *os.File, offset int64, size int) {
	pages, err := unix.Mmap(int(f.Fd()), offset, size, unix.PROT_READ, unix.MAP_SHARED)
	if err != nil {
		return
	}
	// MADV_RANDOM keeps the kernel from reading ahead of the range.
	for _, advice := range [...]int{unix.MADV_HUGEPAGE, unix.MADV_RANDOM, unix.MADV_POPULATE_READ} {
		_ = unix.Madvise(pages, advice)
	}
	_ = unix.Munmap(pages)
}

// renameNew prefers renameat2, which works where hard links do not.
func renameNew(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return linkNew(from, to)
	}
	return err
}
