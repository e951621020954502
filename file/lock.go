package file

import (
	"errors"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrLocked means that another File holds the lock, in this process or another.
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
func (f *File) Announced() (bool, error) {
	ok, err := announced(f.os)
	return ok, f.wrap("test the lock of", err)
}
