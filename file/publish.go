package file

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"

	"github.com/hashidx/hashidx/internal/intercept"
)

// CreateTemp creates and locks a hidden file in the same directory as path. [File.Publish]
// later moves it to path. If path exists, the new file gets its mode and, where permitted,
// its owner. On Linux it also gets the ACL and extended attributes, and on Windows the
// ACL.
//
// Temporary names are numbered, not random, and a temporary file that is not locked
// belongs to a dead process. So files left by a crash are found and replaced without
// listing the directory.
func CreateTemp(path string) (*File, error) { return At(path).CreateTemp() }

// Scratch creates a private file in the same directory as path. The file is removed on
// Close, or when the process ends.
func Scratch(path string) (*File, error) { return At(path).Scratch() }

// CreateTemp is like [CreateTemp].
func (p Place) CreateTemp() (*File, error) {
	f, err := p.createBeside(func(f *File) (perm fs.FileMode, err error) {
		// Say so now, and not after the file has been written.
		if err := f.place.dir.checkReplaceable(f.place.rel); err != nil {
			return 0, f.wrap("replace", err)
		}
		if f.access, err = accessOf(f.place); f.access != nil {
			return 0o600, nil // private until it has the old file's group
		}
		return 0o666, f.wrap("read the permissions of", err)
	})
	if err != nil || f.access == nil {
		return f, err
	}
	if err := f.access.grant(f.os); err != nil {
		return nil, errors.Join(f.wrap("copy the permissions of", err), f.Close())
	}
	return f, nil
}

// Scratch is like [Scratch].
func (p Place) Scratch() (*File, error) {
	f, err := p.createBeside(func(f *File) (fs.FileMode, error) {
		f.access, _ = accessOf(f.place) // for Windows, where the mode hides nothing
		return 0o600, nil
	})
	if err == nil && f.place.dir.remove(f.temp) == nil {
		f.temp = ""
	}
	return f, err
}

var errMagicLink = errors.New("the link leads to a file in no directory that can be reached; give the file's own path")

// createBeside creates a temporary file, with the mode that prepare chooses.
func (p Place) createBeside(prepare func(*File) (fs.FileMode, error)) (*File, error) {
	f, err := p.locate()
	if err != nil {
		return nil, err
	}
	perm, err := prepare(f)
	if f.place.magicLink {
		err = f.wrap("create a file beside", errMagicLink)
	} else if err == nil {
		err = f.claimTemp(perm)
	}
	if err != nil {
		_ = f.place.Close() // it was only looked at
		return nil, err
	}
	return f, nil
}

func (f *File) claimTemp(perm fs.FileMode) error {
	d := f.place.dir
	for i := range 10_000 {
		temp := tempName(f.place.rel, i)
		removeAbandoned(d, temp)
		err := f.open(os.O_RDWR, func(d dir) (*os.File, error) { return d.create(temp, perm, f.access) })
		if d.nameTaken(err, temp) {
			continue
		} else if err != nil {
			return err
		}
		// Until it is locked, another process may take the file for abandoned.
		err = f.Lock()
		ours, _ := d.holds(temp, f.os)
		if ours && err == nil {
			f.temp = temp
			return nil
		}
		if f.locked = false; ours && !errors.Is(err, ErrLocked) {
			return errors.Join(err, f.wrap("remove", d.remove(temp)), f.wrap("close", f.os.Close()))
		}
		_ = f.os.Close() // nothing was written
	}
	return f.wrap("create", errors.New("no temporary name is free"))
}

func tempName(base string, i int) string {
	if len(base) > 200 { // leave room under the usual limit of 255
		base = fmt.Sprintf("%08x", crc32.ChecksumIEEE([]byte(base)))
	}
	return fmt.Sprintf(".%s.hashidx-tmp%d", base, i)
}

// RemoveAbandoned removes the temporary files that dead processes left for this path. It
// ignores errors.
func (f *File) RemoveAbandoned() {
	for i := range 4 {
		removeAbandoned(f.place.dir, tempName(f.place.rel, i))
	}
}

// removeAbandoned ignores errors: the caller moves on to another name.
func removeAbandoned(d dir, temp string) {
	if d.checkRegular(temp) != nil {
		return
	}
	if _, isLink := d.readLink(temp); isLink {
		return
	}
	take := lock
	f, err := d.open(temp, os.O_RDWR)
	if errors.Is(err, fs.ErrPermission) { // it has the mode of a read-only index
		take = lockReadOnly
		f, err = d.open(temp, os.O_RDONLY)
	}
	if err != nil {
		return
	}
	if take(f) == nil {
		if same, _ := d.holds(temp, f); same {
			_ = d.remove(temp)
		}
	}
	_ = unlock(f)
	_ = f.Close()
}

// Publish atomically renames a temporary file to its path, replacing any file there. The
// file stays open and locked. Call [File.Sync] before and [File.SyncDir] after. A power
// cut then leaves either the old file or the new one, complete.
func (f *File) Publish() error {
	return f.publish(func(d dir, from, to string) error {
		if err := f.refreshAccess(); err != nil {
			return err
		}
		return d.replace(from, to)
	})
}

// refreshAccess takes over a change of permissions that was made while the file
// was being written.
func (f *File) refreshAccess() error {
	now, err := accessOf(f.place)
	if now == nil || f.access != nil && now.equal(f.access) {
		return err
	}
	if err := now.regrant(f.os); err != nil {
		return err
	}
	f.access = now
	return f.os.Sync()
}

// PublishNew is like Publish, but fails with [fs.ErrExist] if the path is taken.
func (f *File) PublishNew() error { return f.publish(dir.renameNew) }

func (f *File) publish(rename func(d dir, from, to string) error) error {
	return f.do(intercept.Rename, func() error {
		if f.temp == "" {
			return fs.ErrInvalid
		}
		err := rename(f.place.dir, f.temp, f.place.rel)
		if err == nil {
			f.temp = ""
		}
		return err
	})
}

// SyncDir makes the file's name durable, by syncing its directory. If the directory is
// writable but not readable, it syncs the whole file system on Linux, and fails on other
// Unix systems.
func (f *File) SyncDir() error {
	if f.place.magicLink {
		return nil
	}
	return f.do(intercept.SyncDir, func() error {
		err := f.place.dir.sync()
		if errors.Is(err, fs.ErrPermission) {
			return f.place.dir.syncUnreadable(f.os)
		}
		return err
	})
}
