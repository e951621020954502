//go:build unix

package file

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// dir is a directory. The zero value is the working directory.
//
// It is held open, because no path need lead to it: an ancestor may be closed to
// us, or it may be in another mount namespace.
type dir struct {
	handle *os.File // if nil, path stands in for it
	path   string
}

func (p Place) anchor() (_ Place, err error) {
	p.dir, err = p.dir.enter("")
	return p, err
}

func (d dir) close() error {
	if d.handle == nil {
		return nil
	}
	return d.handle.Close()
}

// join is not filepath.Join, which would resolve ".." before the symlinks.
func (d dir) join(name string) string {
	if d.path == "" || filepath.IsAbs(name) {
		return name
	}
	return d.path + "/" + name
}

// arg returns name as it must be passed beside the descriptor from at.
func (d dir) arg(name string) string {
	if d.handle == nil {
		return d.join(name)
	}
	return name
}

// at makes a system call with the descriptor, which stays open meanwhile.
func (d dir) at(call func(fd int) error) error {
	if d.handle == nil {
		return retry(func() error { return call(unix.AT_FDCWD) })
	}
	conn, err := d.handle.SyscallConn()
	if err != nil {
		return err
	}
	closed := conn.Control(func(fd uintptr) { err = retry(func() error { return call(int(fd)) }) })
	return cmp.Or(closed, err)
}

func (d dir) enter(name string) (dir, error) {
	name = cmp.Or(name, ".")
	path := d.join(name)
	if !filepath.IsAbs(path) {
		if wd, err := unix.Getwd(); err == nil { // os.Getwd would believe $PWD
			path = wd + "/" + path
		}
	}
	if handle := d.openWithoutLinks(name); handle != nil {
		return dir{handle, filepath.Clean(path)}, nil
	}
	handle, err := d.open(name, searchOnly|unix.O_DIRECTORY)
	// Outside Linux a directory that may only be searched cannot be held.
	if err != nil && (searchOnly != unix.O_RDONLY || !errors.Is(err, fs.ErrPermission)) {
		return dir{}, err
	}
	sub := dir{handle, path}
	// The text of a link like /proc/1/root may name some other directory.
	plain, err := filepath.EvalSymlinks(path)
	if err == nil && (plain == filepath.Clean(path) || sameTarget(Place{dir: sub, rel: "."}, At(plain))) {
		sub.path = plain
	}
	return sub, nil
}

func (d dir) open(name string, flag int) (*os.File, error) { return d.openMode(name, flag, 0) }

func (d dir) create(name string, perm fs.FileMode, _ *access) (*os.File, error) {
	return d.openMode(name, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
}

func (d dir) openMode(name string, flag int, perm fs.FileMode) (f *os.File, err error) {
	err = d.at(func(at int) error {
		fd, err := unix.Openat(at, d.arg(name), flag|unix.O_CLOEXEC|unix.O_NOCTTY, uint32(perm))
		if err == nil {
			f = os.NewFile(uintptr(fd), d.join(name))
		}
		return err
	})
	return f, err
}

func (d dir) nameTaken(err error, _ string) bool { return errors.Is(err, fs.ErrExist) }

func (d dir) stat(name string, flags int) (st unix.Stat_t, err error) {
	err = d.at(func(at int) error { return unix.Fstatat(at, d.arg(name), &st, flags) })
	return st, err
}

func statOf(f *os.File) (st unix.Stat_t, err error) {
	err = retry(func() error { return unix.Fstat(int(f.Fd()), &st) })
	return st, err
}

func sameFile(a, b *unix.Stat_t) bool { return a.Dev == b.Dev && a.Ino == b.Ino }

func isRegular(st *unix.Stat_t) bool { return st.Mode&unix.S_IFMT == unix.S_IFREG }

func (d dir) checkRegular(name string) error {
	st, err := d.stat(name, 0)
	if err == nil && !isRegular(&st) {
		return ErrNotRegular
	}
	return err
}

// hasRegular reports whether name is a regular file, and not a link to one.
func (d dir) hasRegular(name string) bool {
	st, err := d.stat(name, unix.AT_SYMLINK_NOFOLLOW)
	return err == nil && isRegular(&st)
}

// sameTarget reports whether two places lead to one file, or both to none.
func sameTarget(p, q Place) bool {
	a, errA := p.dir.stat(p.rel, 0)
	b, errB := q.dir.stat(q.rel, 0)
	if errA != nil || errB != nil {
		return errors.Is(errA, fs.ErrNotExist) && errors.Is(errB, fs.ErrNotExist)
	}
	return sameFile(&a, &b)
}

// holds reports whether name leads to f.
func (d dir) holds(name string, f *os.File) (bool, error) {
	there, err := d.stat(name, 0)
	if err != nil {
		return false, err
	}
	own, err := statOf(f)
	return err == nil && sameFile(&own, &there), err
}

func (d dir) readLink(name string) (target string, ok bool) {
	var buf [4096]byte // PATH_MAX, or more
	var n int
	err := d.at(func(at int) (err error) {
		n, err = d.readLinkAt(at, name, buf[:])
		return err
	})
	if err != nil {
		return "", false
	}
	return string(buf[:n]), true
}

func (d dir) remove(name string) error {
	return d.at(func(at int) error { return unix.Unlinkat(at, d.arg(name), 0) })
}

func (d dir) replace(from, to string) error {
	err := d.at(func(at int) error { return unix.Renameat(at, d.arg(from), at, d.arg(to)) })
	if errors.Is(err, unix.EBUSY) {
		return errMountPoint
	}
	return err
}

var errMountPoint = fmt.Errorf("a file that is mounted on its own cannot be replaced; mount its directory instead: %w", unix.EBUSY)

// renameNew renames without replacing, in the best way that the file system has.
func (d dir) renameNew(from, to string) error {
	err := d.renameExclusive(from, to)
	if unsupported(err) {
		err = d.linkNew(from, to)
	}
	if unsupported(err) {
		err = d.renameUnderLock(from, to)
	}
	return err
}

// unsupported reports whether err is how a kernel, a file system or a sandbox says
// that it has no such operation.
func unsupported(err error) bool {
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EPERM)
}

// linkNew leaves a second name after a crash halfway, which is removed like any
// abandoned file.
func (d dir) linkNew(from, to string) error {
	if err := d.at(func(at int) error { return unix.Linkat(at, d.arg(from), at, d.arg(to), 0) }); err != nil {
		return err
	}
	_ = d.remove(from) // the file is published either way
	return nil
}

// renameUnderLock looks and then renames, under a lock on the directory that keeps
// out the other processes that do so.
func (d dir) renameUnderLock(from, to string) error {
	self, err := d.open(".", os.O_RDONLY)
	if err != nil {
		return err
	}
	defer func() { _ = self.Close() }() // nothing was written through it
	for try := 0; ; try++ {
		if err = flock(self, unix.LOCK_EX); err == nil {
			break
		} else if !errors.Is(err, unix.EWOULDBLOCK) || try == 1000 {
			return fmt.Errorf("there are no hard links here, and the directory cannot be locked: %w", err)
		}
		time.Sleep(5 * time.Millisecond)
	}
	defer func() { _ = flock(self, unix.LOCK_UN) }() // a child between fork and exec would keep it
	if _, err := d.stat(to, unix.AT_SYMLINK_NOFOLLOW); !errors.Is(err, fs.ErrNotExist) {
		return cmp.Or(err, error(unix.EEXIST))
	}
	return d.replace(from, to)
}

func (d dir) sync() error {
	self, err := d.open(".", os.O_RDONLY)
	if err != nil {
		return err
	}
	if err = self.Sync(); errors.Is(err, unix.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil // this file system has no such operation
	}
	return errors.Join(err, self.Close())
}
