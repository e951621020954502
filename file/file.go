// Package file maps, grows, syncs, locks and publishes files. All the code of hashidx that
// depends on the operating system is here. The package knows nothing of keys or indexes.
//
// To replace a file atomically, write a new one from [CreateTemp], then call [File.Sync],
// [File.Publish] and [File.SyncDir].
//
// Errors about a file are of type [*fs.PathError]. On wasip1 and js there are no mappings
// or locks, and those calls return [errors.ErrUnsupported].
package file

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrNotRegular means that a path names a directory, a device or a pipe.
var ErrNotRegular = errors.New("not a regular file")

// File is an open regular file. Its methods are safe for concurrent use, except
// Lock, Publish and Close.
type File struct {
	os     *os.File
	place  Place   // its directory entry
	path   string  // absolute, with symlinks resolved
	temp   string  // its name in the directory, if not yet published
	access *access // what a temporary file took from the one that it will replace
	write  bool
	locked bool
	closed bool
	// users counts the File and the mappings that need its descriptors. The last closes them.
	users atomic.Int32
	// length is held by Reserve, and shared by the other calls that change the length.
	// So a failed Reserve cannot cut off what they wrote.
	length sync.RWMutex
}

// Open opens an existing file for reading.
func Open(path string) (*File, error) { return At(path).Open() }

// OpenWritable opens an existing file for reading and writing.
func OpenWritable(path string) (*File, error) { return At(path).OpenWritable() }

func (f *File) open(flag int, open func(dir) (*os.File, error)) error {
	f.write = flag&os.O_RDWR != 0
	f.users.Store(1)
	return f.do(intercept.Open, func() (err error) {
		f.os, err = open(f.place.dir)
		return err
	})
}

// Name returns the path that the file was opened or created with.
func (f *File) Name() string { return f.place.name }

// Path returns the absolute path of the file, with symlinks resolved. A link whose text
// does not name its target, such as /proc/1/root, stays in the path. To open the file
// again, prefer [File.Place].
func (f *File) Path() string { return f.path }

// Place returns the file's entry in its directory, with symlinks resolved. It is
// valid until the file is closed, and the caller does not close it.
func (f *File) Place() Place { return f.place }

// Size returns the length of the file.
func (f *File) Size() (int64, error) {
	info, err := f.os.Stat()
	if err != nil {
		return 0, f.wrap("stat", err)
	}
	return info.Size(), nil
}

// Replaced reports whether the file's path now names another file. If nothing is at the
// path, the error matches [fs.ErrNotExist].
func (f *File) Replaced() (bool, error) {
	if f.place.magicLink {
		return false, nil
	}
	same, err := f.place.dir.holds(f.place.rel, f.os)
	return !same && err == nil, f.wrap("stat", err)
}

// Same reports whether f and other are the same file, even under different names.
func (f *File) Same(other *File) bool {
	a, errA := f.os.Stat()
	b, errB := other.os.Stat()
	return errA == nil && errB == nil && os.SameFile(a, b)
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(p []byte, off int64) (int, error) { return f.os.ReadAt(p, off) }

// WriteAt implements [io.WriterAt].
func (f *File) WriteAt(p []byte, off int64) (n int, err error) {
	err = f.doRange(intercept.Write, off, off+int64(len(p)), func() (err error) {
		f.length.RLock()
		defer f.length.RUnlock()
		n, err = f.os.WriteAt(p, off)
		return err
	})
	return n, err
}

// NoSpace reports whether err is the Unix error for a full disk or an exhausted quota.
func NoSpace(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// Truncate sets the length of the file.
func (f *File) Truncate(size int64) error {
	return f.do(intercept.Truncate, func() error {
		f.length.RLock()
		defer f.length.RUnlock()
		return f.os.Truncate(size)
	})
}

// Sync makes the contents and length of the file durable. On systems other than Linux,
// call [Mapping.Flush] first to include what was written through a mapping.
//
// After a failed sync, a later one may succeed although the data never reached the disk.
// [File.Stored] detects that.
func (f *File) Sync() error { return f.doRange(intercept.Sync, 0, math.MaxInt64, f.os.Sync) }

// Stored reports whether the disk really holds the given bytes at an offset in the file.
// cached is a mapping or a copy of that range. Stored writes the range out, reads it back
// past the page cache, and compares. This matters after a failed sync by any process, when
// Linux keeps serving cached bytes that it will never write.
//
// It returns [errors.ErrUnsupported] where the cache cannot be bypassed. During the call,
// the file may be read or written only through mappings.
func (f *File) Stored(cached []byte, off int64) (bool, error) {
	if len(cached) == 0 {
		return true, nil
	}
	err := f.doRange(intercept.ReadBack, off, off+int64(len(cached)), func() error { return readBack(f.os, cached, off) })
	if errors.Is(err, intercept.ErrNotStored) {
		return false, nil
	}
	return err == nil, err
}

// StartSync asks the system to start writing a range to disk, so that a later sync waits
// less. It is only a hint, and makes nothing durable.
func (f *File) StartSync(from, to int64) {
	if from < to { // a length of zero would mean the rest of the file
		startSync(f.os, from, to)
	}
}

// Close releases the lock, and removes a temporary file that was not published.
// Mappings stay valid until they are closed. A second Close does nothing.
func (f *File) Close() error {
	if f.closed {
		return nil
	}
	f.closed = true
	var removeErr, unlockErr error
	if f.temp != "" {
		// Remove it before unlocking, after which another process may take the name.
		removeErr = f.wrap("remove", f.place.dir.remove(f.temp))
	}
	if f.locked {
		// A mapping, or a child between fork and exec, would keep the lock alive.
		unlockErr = f.wrap("unlock", unlock(f.os))
	}
	return errors.Join(removeErr, unlockErr, f.release())
}

func (f *File) release() error {
	if f.users.Add(-1) > 0 {
		return nil
	}
	return errors.Join(f.wrap("close", f.os.Close()), f.place.Close())
}

func (f *File) do(op intercept.Op, do func() error) error { return f.doRange(op, 0, 0, do) }

func (f *File) doRange(op intercept.Op, from, to int64, do func() error) error {
	return f.wrap(string(op), intercept.Of(f.place).Do(intercept.Call{Op: op, Path: f.path, File: f.os, From: from, To: to}, do))
}

func (f *File) wrap(op string, err error) error { return wrap(op, f.place.name, err) }

// wrap names the file as the caller did, in place of any temporary name.
func wrap(op, name string, err error) error {
	if err == nil {
		return nil
	}
	if pe, ok := errors.AsType[*fs.PathError](err); ok {
		err = pe.Err
	} else if le, ok := errors.AsType[*os.LinkError](err); ok {
		err = le.Err
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}
