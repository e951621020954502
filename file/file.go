// Package file maps, grows, syncs, locks and publishes files. It holds all the
// code of hashidx that depends on the operating system, and knows nothing of
// keys. Errors are of type [*fs.PathError].
//
// On wasip1 and js there are no mappings or locks, and those calls return
// [errors.ErrUnsupported].
package file

import (
	"errors"
	"io/fs"
	"math"
	"os"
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
	path   string  // of that
	temp   string  // its name in the directory, if not yet published
	access *access // what a temporary file took from the one that it will replace
	write  bool
	locked bool
	closed bool
	// users counts the File and its mappings. The last closes the descriptors,
	// which a mapping needs in order to sync.
	users atomic.Int32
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

// Path returns the absolute path of the file, with symlinks resolved. One that
// cannot be, such as /proc/1/root, stays in it. To reach the file again, prefer
// [File.Place].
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

// Replaced reports whether the file's path now names another file. If it names
// none, the error matches [fs.ErrNotExist].
func (f *File) Replaced() (bool, error) {
	if f.place.nameless {
		return false, nil
	}
	same, err := f.place.dir.holds(f.place.rel, f.os)
	return !same && err == nil, f.wrap("stat", err)
}

// Same reports whether f and other are one file, by whatever names.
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
		n, err = f.os.WriteAt(p, off)
		return err
	})
	return n, err
}

// Reserve allocates disk blocks for the bytes from one offset to another,
// extending the file, so that a full disk is an error here and not a fault on
// a mapping later. Those bytes must be zero or past the end. After an error the
// file may have grown part of the way.
func (f *File) Reserve(from, to int64) error {
	if from >= to {
		return nil // fallocate would refuse
	}
	return f.doRange(intercept.Reserve, from, to, func() error {
		if err := allocate(f.os, from, to); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		zeros := make([]byte, min(to-from, 1<<20))
		for ; from < to; from += int64(len(zeros)) {
			if _, err := f.os.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from); err != nil {
				return err
			}
		}
		return nil
	})
}

// NoSpace reports whether an error says that the disk or a quota is full, as Unix does.
func NoSpace(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }

// Truncate sets the length of the file.
func (f *File) Truncate(size int64) error {
	return f.do(intercept.Truncate, func() error { return f.os.Truncate(size) })
}

// Sync makes the contents and length of the file durable. Outside Linux that may
// leave out what was written through a mapping; see [Mapping.Flush].
//
// After a failure, a later sync may succeed without the bytes; see [File.Stored].
func (f *File) Sync() error { return f.doRange(intercept.Sync, 0, math.MaxInt64, f.os.Sync) }

// Stored writes out the bytes that the file has at an offset, of which cached is a
// mapping or a copy, and reports whether the disk then has them. After a failed sync,
// by any process, Linux goes on serving bytes that it will never write.
//
// It returns [errors.ErrUnsupported] where the disk cannot be read past the cache.
// The file must not be read or written meanwhile, except through mappings.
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

// StartSync asks the system to start writing a range to disk, so that a later
// sync has less to wait for. It is a hint, and promises nothing.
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
		// While still locked: afterwards the name may be someone else's.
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
	return f.wrap(string(op), intercept.Do(intercept.Call{Op: op, Path: f.path, File: f.os, From: from, To: to}, do))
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
