//go:build !unix

package file

import (
	"io/fs"
	"os"
	"path/filepath"
)

// dir is a directory, by its absolute path. The zero value is the working directory.
// Windows itself makes a path absolute before it looks at any link.
type dir struct{ path string }

func (p Place) anchor() (_ Place, err error) {
	p.rel, err = filepath.Abs(p.rel)
	return p, err
}

func (dir) close() error { return nil }

func (d dir) join(name string) string {
	switch {
	case d.path == "" || filepath.VolumeName(name) != "":
		return name
	case name != "" && os.IsPathSeparator(name[0]):
		return filepath.VolumeName(d.path) + name
	}
	return filepath.Join(d.path, name)
}

func (d dir) enter(name string) (dir, error) {
	path, err := filepath.Abs(d.join(name))
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	return dir{path}, err
}

func (d dir) checkRegular(name string) error {
	info, err := os.Stat(d.join(name))
	if err != nil {
		return fs.ErrNotExist // opening will tell more, unless the trouble has passed
	}
	if !info.Mode().IsRegular() {
		return ErrNotRegular
	}
	return nil
}

// hasRegular reports whether name is a regular file, and not a link to one.
func (d dir) hasRegular(name string) bool {
	info, err := os.Lstat(d.join(name))
	return err == nil && info.Mode().IsRegular()
}

// sameTarget is always true, since these systems have no magic links.
func sameTarget(_, _ Place) bool { return true }

func (d dir) readLink(name string) (target string, ok bool) {
	target, err := os.Readlink(d.join(name))
	return target, err == nil
}

func (d dir) remove(name string) error { return os.Remove(d.join(name)) }

func (dir) checkReplaceable(string) error { return nil }
