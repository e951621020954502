package file

import (
	"math"
	"os"
	"runtime"
	"strings"

	"github.com/edsrzf/mmap-go"
	"golang.org/x/sys/unix"
)

// The lock belongs to the open file description, as flock's does, but can be
// tested without being taken. Announcing turns it from exclusive to shared,
// which still keeps out the next writer, who asks for an exclusive one.

func lock(f *os.File) error   { return lockError(f, setLock(f, unix.F_WRLCK, 0)) }
func unlock(f *os.File) error { return setLock(f, unix.F_UNLCK, 0) }

// lockReadOnly is lock for a file that is not open for writing, and so can take only a
// shared lock. It succeeds if nobody else has a lock. Call unlock even if it fails.
func lockReadOnly(f *os.File) error {
	if err := setLock(f, unix.F_RDLCK, 1); err != nil { // from 0, it would be an announcement
		return err
	}
	l, err := firstLock(f)
	if err == nil && l.Type != unix.F_UNLCK {
		return ErrLocked
	}
	return err
}

// signature is the length of an announcement, which no other program's read lock has.
const signature = 0x68617368696478 // "hashidx"

func announce(f *os.File) error {
	if err := setLock(f, unix.F_UNLCK, signature); err != nil {
		return err
	}
	return retry(func() error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_RDLCK, Len: signature})
	})
}

// setLock covers everything from an offset on.
func setLock(f *os.File, kind int16, from int64) error {
	return retry(func() error {
		return unix.FcntlFlock(f.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: from})
	})
}

const getLock = unix.F_OFD_GETLK

func announced(f *os.File) (announcement, error) {
	l, err := firstLock(f)
	switch {
	case l.Type != unix.F_RDLCK || l.Start != 0:
	case l.Len == signature:
		return signed, err
	case l.Len == 0 && l.Pid == -1:
		return unsigned, err
	}
	return silent, err
}

// addressLimit returns RLIMIT_AS.
func addressLimit() (limit int64, limited bool) {
	var l unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_AS, &l) != nil || l.Cur > math.MaxInt64 {
		return 0, false
	}
	return int64(l.Cur), true
}

// On Linux msync is an fdatasync of the range, and fsync covers mappings.

func syncMapped(_ *os.File, pages []byte) error { return msync(pages) }
func flushMapped([]byte) error                  { return nil }

func startSync(f *os.File, from, to int64) {
	_ = unix.SyncFileRange(int(f.Fd()), from, to-from, unix.SYNC_FILE_RANGE_WRITE) // a hint
}

func adviseHuge(memory []byte) {
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // a hint
}

// advise ignores errors: old kernels lack some of these, and all are hints.
func advise(advice Advice, f *os.File, offset int64, pages []byte) {
	switch advice {
	case WillFill:
		cacheHuge(f, offset, len(pages))
		fallthrough
	case WillWrite:
		_ = unix.Madvise(pages, unix.MADV_POPULATE_WRITE)
	case WillPatch:
		// To age a part of a large page, the kernel must split it. It sees only pages that are mapped.
		_ = unix.Madvise(pages, unix.MADV_POPULATE_READ)
		_ = unix.Madvise(pages, unix.MADV_COLD)
	case WillStay:
		cacheHuge(f, offset, len(pages))
		_ = unix.Madvise(pages, unix.MADV_POPULATE_READ)
	default:
		adviseReading(advice, pages)
	}
}

// cacheHuge brings a range into the page cache as huge pages. It uses a mapping of
// its own, since advice on part of a mapping splits it for good.
func cacheHuge(f *os.File, offset int64, size int) {
	pages, err := mmap.MapRegion(f, size, mmap.RDONLY, 0, offset)
	if err != nil {
		return
	}
	// MADV_RANDOM keeps the kernel from reading ahead of the range.
	for _, advice := range [...]int{unix.MADV_HUGEPAGE, unix.MADV_RANDOM, unix.MADV_POPULATE_READ} {
		_ = unix.Madvise(pages, advice)
	}
	_ = pages.Unmap()
}

const searchOnly = unix.O_PATH

// openWithoutLinks opens a directory whose path has no symlink and no "..", or returns nil.
// One call then shows what would otherwise take a call for each part of the path. It needs
// Linux 5.6, and Android kills a program that tries it.
func (d dir) openWithoutLinks(name string) (handle *os.File) {
	if runtime.GOOS == "android" || strings.Contains(name, "..") {
		return nil
	}
	how := unix.OpenHow{Flags: searchOnly | unix.O_DIRECTORY | unix.O_CLOEXEC, Resolve: unix.RESOLVE_NO_SYMLINKS}
	_ = d.at(func(at int) error { // after an error the caller takes the long way
		fd, err := unix.Openat2(at, d.arg(name), &how)
		if err == nil {
			handle = os.NewFile(uintptr(fd), d.join(name))
		}
		return err
	})
	return handle
}

func (d dir) renameExclusive(from, to string) error {
	return d.at(func(at int) error { return unix.Renameat2(at, d.arg(from), at, d.arg(to), unix.RENAME_NOREPLACE) })
}

// syncUnreadable syncs a directory that cannot be opened, by way of a file in it. That
// is costly, so it is only for those who may have renamed there.
func (d dir) syncUnreadable(f *os.File) error {
	if err := d.at(func(at int) error { return unix.Faccessat(at, d.arg("."), unix.W_OK, unix.AT_EACCESS) }); err != nil {
		return unix.EACCES
	}
	return retry(func() error { return unix.Syncfs(int(f.Fd())) })
}

// checkReplaceable knows a mount point from Linux 5.8 on. Before, the rename tells.
func (d dir) checkReplaceable(name string) error {
	var st unix.Statx_t
	err := d.at(func(at int) error { return unix.Statx(at, d.arg(name), 0, 0, &st) })
	if err == nil && st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return errMountPoint
	}
	return nil
}
