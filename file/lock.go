package file

import (
	"errors"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrLocked means that another File holds the lock, in this process or another, or that
// another program has a conflicting lock on the file.
var ErrLocked = errors.New("locked")

// Lock takes the file's exclusive lock. It does not wait, and returns [ErrLocked] if the
// lock is held. The lock is advisory, and lasts until Close or the end of the process. The
// file must be writable.
func (f *File) Lock() error {
	return f.do(intercept.Lock, func() error {
		err := lock(f.os)
		f.locked = f.locked || err == nil
		return err
	})
}

// Announce tells other processes that the holder of the lock is ready. From now until the
// lock is released, [File.Announced] is true for them.
func (f *File) Announce() error {
	return f.do(intercept.Lock, func() error { return announce(f.os) })
}

// Announced reports whether another File holds the lock and has called Announce. It needs
// no write access, and does not stop anyone from taking the lock.
//
// On Linux it is also true if someone holds an open file description (OFD) read lock on
// the whole file. Older writers announce themselves that way, but any program can take
// such a lock.
func (f *File) Announced() (bool, error) { return f.announced(unsigned) }

// Signed is like [File.Announced], but ignores a read lock on the whole file. It accepts
// only the lock that Announce takes, whose length is a signature that other programs do
// not use.
func (f *File) Signed() (bool, error) { return f.announced(signed) }

func (f *File) announced(least announcement) (bool, error) {
	a, err := announced(f.os)
	return err == nil && a >= least, f.wrap("test the lock of", err)
}

// announcement classifies the lock that someone else holds on a file.
type announcement int

const (
	silent   announcement = iota // no lock, or one that is not an announcement
	unsigned                     // an older writer's announcement, or another program's lock
	signed                       // an announcement with the signature, or any on a system that has no signatures
)
