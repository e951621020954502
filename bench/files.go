package main

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// errPinned means that no row but the builds can run here.
var errPinned = errors.New("the file system does not evict pages; choose another with -dir")

func withFile(path string, fn func(f *os.File, size int64) error) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		err = fn(f, info.Size())
	}
	return errors.Join(err, f.Close())
}

// eachFile calls fn for each file of a store, which may be a directory.
func eachFile(store string, fn func(f *os.File, size int64) error) error {
	return filepath.WalkDir(store, func(path string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		return withFile(path, fn)
	})
}

func fileBytes(store string) (total int64, err error) {
	err = eachFile(store, func(_ *os.File, size int64) error {
		total += size
		return nil
	})
	return total, err
}

func syncFile(f *os.File, _ int64) error { return f.Sync() }

// settle flushes a store, so that its writeback slows no other contestant.
func settle(store string) error { return eachFile(store, syncFile) }

// remove deletes a store and commits that, for the same reason.
func remove(store string) error {
	return errors.Join(os.RemoveAll(store), withFile(filepath.Dir(store), syncFile))
}

func copyStore(src, dst string) error {
	return eachFile(src, func(in *os.File, _ int64) error {
		path := dst + in.Name()[len(src):]
		if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
			return err
		}
		out, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(copyInPieces(out, in), out.Sync(), out.Close())
	})
}

func copyInPieces(w io.Writer, r io.Reader) error {
	// The wrappers hide ReadFrom and WriteTo, which would choose their own size.
	_, err := io.CopyBuffer(struct{ io.Writer }{w}, struct{ io.Reader }{r}, make([]byte, 1<<20))
	return err
}

// evict drops a closed store from the page cache, and checks that it went.
func evict(store string) error {
	return eachFile(store, func(f *os.File, size int64) error {
		if err := f.Sync(); err != nil || size == 0 {
			return err
		}
		// The kernel skips pages that an earlier readahead is still filling.
		for range 20 {
			if err := unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED); err != nil {
				return err
			}
			if cached, err := anyCached(f.Name()); err != nil || !cached {
				return err
			}
			time.Sleep(10 * time.Millisecond)
		}
		return errPinned
	})
}

func anyCached(path string) (bool, error) {
	data, err := mapFile(path)
	if err != nil {
		return false, err
	}
	pages := make([]byte, (len(data)-1)/os.Getpagesize()+1)
	_, _, errno := unix.Syscall(unix.SYS_MINCORE,
		uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)), uintptr(unsafe.Pointer(&pages[0])))
	if errno != 0 {
		err = os.NewSyscallError("mincore", errno)
	}
	return slices.ContainsFunc(pages, func(p byte) bool { return p&1 != 0 }), errors.Join(err, unix.Munmap(data))
}

// reread gives a store the page cache of a file that was read from disk.
func reread(store string) error {
	if err := evict(store); err != nil {
		return err
	}
	return eachFile(store, func(f *os.File, _ int64) error { return copyInPieces(io.Discard, f) })
}
