package file

import (
	"errors"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrLocked means that another File holds the lock, in this process or another,
// or that another program has a lock in its way.
var ErrLocked = errors.New("locked")

// Lock takes the file's lock or returns [ErrLocked] at once. The lock is
// advisory, and ends with Close or with the process. The file must be writable.
func (f *File) Lock() error {
	return f.do(intercept.Lock, func() error {
		err := lock(f.os)
		f.locked = f.locked || err == nil
		return err
	})
}

// Announce tells other processes that the holder of the lock is ready: from now
// until the lock ends, [File.Announced] is true for them.
func (f *File) Announce() error {
	return f.do(intercept.Lock, func() error { return announce(f.os) })
}

// Announced reports whether another File holds the lock and has announced it.
// It needs no write access, and keeps nobody from taking the lock.
//
// The first release announced itself with a lock that other programs can take too:
// on Linux, an open file description's read lock on the whole file. That counts.
func (f *File) Announced() (bool, error) { return f.announced(unsigned) }

// Signed is like Announced, but leaves out the first release, and with it the
// programs that look like it.
func (f *File) Signed() (bool, error) { return f.announced(signed) }

func (f *File) announced(least announcement) (bool, error) {
	a, err := announced(f.os)
	return err == nil && a >= least, f.wrap("test the lock of", err)
}

// announcement says how sure it is that a lock is an announcement.
type announcement int

const (
	silent announcement = iota
	unsigned
	signed // or the system has no way to sign
)
