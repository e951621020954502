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
	"path/filepath"
	"sync/atomic"

	"github.com/hashidx/hashidx/internal/intercept"
)

// ErrNotRegular means that a path names a directory, a device or a pipe.
var ErrNotRegular = errors.New("not a regular file")

// File is an open regular file. Its methods are safe for concurrent use, except
// Lock, Publish and Close.
type File struct {
	os     *os.File
	name   string // as the caller gave it, for messages
	path   string // absolute and free of symlinks
	temp   string // where the file is, if not yet at path
	write  bool
	locked bool
	closed bool
	// users counts the File and its mappings. The last closes the descriptor,
	// which Windows needs in order to unmap.
	users atomic.Int32
}

// Open opens an existing file for reading.
func Open(path string) (*File, error) { return open(path, os.O_RDONLY) }

// OpenWritable opens an existing file for reading and writing.
func OpenWritable(path string) (*File, error) { return open(path, os.O_RDWR) }

func open(name string, flag int) (*File, error) {
	f, err := locate(name)
	if err != nil {
		return nil, err
	}
	if err := f.open(f.path, flag, 0); err != nil {
		return nil, err
	}
	return f, nil
}

// locate returns a File that is not yet open. It resolves name once, so that a
// later rename lands on the target of a symlink, whatever the working directory
// is by then.
func locate(name string) (*File, error) {
	f := &File{name: name}
	// Check first: opening a pipe would block.
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		return nil, f.wrap("open", ErrNotRegular)
	}
	path, err := resolve(name)
	if err != nil {
		return nil, f.wrap("open", err)
	}
	f.path = path
	return f, nil
}

// resolve is like filepath.EvalSymlinks, but the file need not exist yet.
func resolve(path string) (string, error) {
	if path == "" {
		return "", fs.ErrNotExist
	}
	if !filepath.IsAbs(path) && !driveRelative(path) {
		wd, err := os.Getwd()
		if err != nil {
			return "", err
		}
		// Not Join: it would resolve ".." before the symlinks.
		path = wd + string(filepath.Separator) + path
	}
	for range 255 {
		dir, base := filepath.Split(path)
		dir, err := filepath.EvalSymlinks(dir)
		if err != nil {
			return "", err
		}
		path = filepath.Join(dir, base)
		target, err := os.Readlink(path)
		if err != nil {
			return filepath.Abs(path) // not a symlink
		}
		if path = target; !filepath.IsAbs(target) {
			path = dir + string(filepath.Separator) + target
		}
	}
	return "", errors.New("too many levels of symbolic links")
}

// driveRelative reports whether path is like the Windows paths \a and C:a.
func driveRelative(path string) bool {
	return os.IsPathSeparator(path[0]) || filepath.VolumeName(path) != ""
}

func (f *File) open(path string, flag int, perm fs.FileMode) error {
	f.write = flag&os.O_RDWR != 0
	f.users.Store(1)
	return f.do(intercept.Open, func() (err error) {
		f.os, err = openFile(path, flag, perm)
		return err
	})
}

// Name returns the path that the file was opened or created with.
func (f *File) Name() string { return f.name }

// Path returns the absolute path of the file, with symlinks resolved.
func (f *File) Path() string { return f.path }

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
	same, err := isAt(f.os, f.path)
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
	err = f.do(intercept.Write, func() (err error) {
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
	return f.do(intercept.Reserve, func() error {
		if err := allocate(f.os, from, to); !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		zeros := make([]byte, max(0, min(to-from, 1<<20)))
		for ; from < to; from += int64(len(zeros)) {
			if _, err := f.os.WriteAt(zeros[:min(to-from, int64(len(zeros)))], from); err != nil {
				return err
			}
		}
		return nil
	})
}

// Truncate sets the length of the file.
func (f *File) Truncate(size int64) error {
	return f.do(intercept.Truncate, func() error { return f.os.Truncate(size) })
}

// Sync makes the contents and length of the file durable. On Windows that
// leaves out what was written through a mapping; see [Mapping.Sync].
func (f *File) Sync() error { return f.sync(0, math.MaxInt64, f.os.Sync) }

// StartSync asks the system to start writing a range to disk, so that a later
// sync has less to wait for. It is a hint, and promises nothing.
func (f *File) StartSync(from, to int64) { startSync(f.os, from, to) }

func (f *File) sync(from, to int64, do func() error) error {
	c := intercept.Call{Op: intercept.Sync, Path: f.path, File: f.os, From: from, To: to}
	return f.wrap(string(c.Op), intercept.Do(c, do))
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
		removeErr = f.wrap("remove", os.Remove(f.temp))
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
	return f.wrap("close", f.os.Close())
}

func (f *File) do(op intercept.Op, do func() error) error {
	return f.wrap(string(op), intercept.Do(intercept.Call{Op: op, Path: f.path, File: f.os}, do))
}

// wrap names the file as the caller did, in place of any temporary name.
func (f *File) wrap(op string, err error) error {
	if err == nil {
		return nil
	}
	if pe, ok := errors.AsType[*fs.PathError](err); ok {
		err = pe.Err
	} else if le, ok := errors.AsType[*os.LinkError](err); ok {
		err = le.Err
	}
	return &fs.PathError{Op: op, Path: f.name, Err: err}
}
