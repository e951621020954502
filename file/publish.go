package file

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashidx/hashidx/internal/intercept"
)

// CreateTemp creates and locks a hidden file beside path, to be published there.
// If path exists, the new file takes its mode and, where permitted, its owner.
//
// Temporary names are numbered and not random, and an unlocked one has lost its
// process. So what a crash leaves behind is found and reused without a search.
func CreateTemp(path string) (*File, error) {
	f, err := locate(path)
	if err != nil {
		return nil, err
	}
	perm := fs.FileMode(0o666)
	old, statErr := os.Stat(f.path)
	if statErr == nil {
		perm = 0o600 // private until it has the old file's owner
	}
	if err := f.claimTemp(perm); err != nil {
		return nil, err
	}
	if statErr == nil {
		keepOwner(f.os, old)
		if err := f.os.Chmod(old.Mode().Perm()); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return nil, errors.Join(f.wrap("chmod", err), f.Close())
		}
	}
	return f, nil
}

// Scratch creates a private file beside path that vanishes on Close, or with
// the process.
func Scratch(path string) (*File, error) {
	f, err := locate(path)
	if err != nil {
		return nil, err
	}
	if err := f.claimTemp(0o600); err != nil {
		return nil, err
	}
	if os.Remove(f.temp) == nil {
		f.temp = ""
	}
	return f, nil
}

func (f *File) claimTemp(perm fs.FileMode) error {
	for i := range 10_000 {
		temp := tempName(f.path, i)
		removeAbandoned(temp)
		err := f.open(temp, os.O_RDWR|os.O_CREATE|os.O_EXCL, perm)
		if nameTaken(err, temp) {
			continue
		} else if err != nil {
			return err
		}
		// Until it is locked, another process may take the file for abandoned.
		err = f.Lock()
		if ours, _ := isAt(f.os, temp); ours && !errors.Is(err, ErrLocked) {
			if f.temp = temp; err != nil {
				return errors.Join(err, f.Close())
			}
			return nil
		}
		f.locked = false
		_ = f.os.Close() // nothing was written
	}
	return f.wrap("create", errors.New("no temporary name is free"))
}

func tempName(path string, i int) string {
	dir, base := filepath.Split(path)
	if len(base) > 200 { // leave room under the usual limit of 255
		base = fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(base)))
	}
	return fmt.Sprintf("%s.%s.hashidx-tmp%d", dir, base, i)
}

// RemoveAbandoned removes the temporary files that dead processes left beside
// the file, as far as it can.
func (f *File) RemoveAbandoned() {
	for i := range 4 {
		removeAbandoned(tempName(f.path, i))
	}
}

func removeAbandoned(temp string) {
	if info, err := os.Lstat(temp); err != nil || !info.Mode().IsRegular() {
		return
	}
	osFile, err := openFile(temp, os.O_RDWR, 0)
	if err != nil {
		return
	}
	f := &File{os: osFile}
	f.users.Store(1)
	if f.locked = lock(osFile) == nil; f.locked {
		if same, _ := isAt(f.os, temp); same {
			f.temp = temp
		}
	}
	_ = f.Close() // best effort: the caller moves on to another name
}

// Publish moves a temporary file to its path in one step, replacing what is
// there. The file stays open and locked. Sync the file first and call
// [File.SyncDir] after; then a power cut leaves the old file or the new, whole.
func (f *File) Publish() error { return f.publish(replace) }

// PublishNew is like Publish, but fails with [fs.ErrExist] if the path is taken.
func (f *File) PublishNew() error { return f.publish(renameNew) }

func (f *File) publish(rename func(from, to string) error) error {
	return f.do(intercept.Rename, func() error {
		if f.temp == "" {
			return fs.ErrInvalid
		}
		err := rename(f.temp, f.path)
		if err == nil {
			f.temp = ""
		}
		return err
	})
}

// SyncDir makes the file's name durable.
func (f *File) SyncDir() error {
	return f.do(intercept.SyncDir, func() error { return syncDir(filepath.Dir(f.path)) })
}
