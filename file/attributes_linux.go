package file

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// attributesOf returns the extended attributes that a file's successor should have.
func attributesOf(p Place) (attributes, error) {
	f, err := p.dir.open(p.rel, os.O_RDONLY)
	if errors.Is(err, fs.ErrPermission) {
		return attributesOfUnreadable(p)
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }() // nothing was written through it
	return readAttributes(
		func(buf []byte) (int, error) { return unix.Flistxattr(int(f.Fd()), buf) },
		func(name string, buf []byte) (int, error) { return unix.Fgetxattr(int(f.Fd()), name, buf) })
}

// attributesOfUnreadable needs a path, since anyone may read an ACL by that.
func attributesOfUnreadable(p Place) (attributes, error) {
	path := p.dir.join(p.rel)
	if !sameTarget(p, At(path)) {
		path = "/proc/self/fd/" + strconv.Itoa(int(p.dir.handle.Fd())) + "/" + p.rel
	}
	if !sameTarget(p, At(path)) {
		return nil, fs.ErrPermission
	}
	return readAttributes(
		func(buf []byte) (int, error) { return unix.Listxattr(path, buf) },
		func(name string, buf []byte) (int, error) { return unix.Getxattr(path, name, buf) })
}

func readAttributes(list func(buf []byte) (int, error), get func(name string, buf []byte) (int, error)) (attributes, error) {
	names, err := fetch(list)
	if errors.Is(err, errors.ErrUnsupported) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	all := attributes{}
	for name := range strings.SplitSeq(names, "\x00") {
		if name == "" || describesContents(name) {
			continue
		}
		value, err := fetch(func(buf []byte) (int, error) { return get(name, buf) })
		if err == nil {
			all[name] = value
		} else if !errors.Is(err, unix.ENODATA) && !dispensable(name, err) {
			return nil, fmt.Errorf("read the attribute %s: %w", name, err)
		}
	}
	return all, nil
}

// fetch makes a call that fills a buffer, with a larger one until that is enough.
func fetch(call func(buf []byte) (int, error)) (string, error) {
	const largest = 64 << 10 // XATTR_SIZE_MAX
	for size := 256; ; size *= 16 {
		buf, n := make([]byte, size), 0
		err := retry(func() (err error) {
			n, err = call(buf)
			return err
		})
		if err == nil {
			return string(buf[:n]), nil
		} else if !errors.Is(err, unix.ERANGE) || size >= largest {
			return "", err
		}
	}
}

// describesContents reports whether an attribute would be false of another file.
func describesContents(name string) bool {
	return name == "security.ima" || name == "security.evm" || name == "security.capability" ||
		strings.HasPrefix(name, "trusted.overlay.") || strings.HasPrefix(name, "user.overlay.")
}

// dispensable reports whether an attribute that err keeps from us can be left out:
// it is not ours to handle, and decides nobody's access.
func dispensable(name string, err error) bool {
	decides := strings.HasPrefix(name, "system.") || name == "security.selinux" || name == "security.SMACK64"
	return errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) && !decides
}

// copyTo sets all but the ACL.
func (all attributes) copyTo(f *os.File) error {
	fd := int(f.Fd())
	for name, value := range all {
		if name == aclName {
			continue
		}
		// A label may be right already, where we would not be allowed to set it.
		if has, err := fetch(func(buf []byte) (int, error) { return unix.Fgetxattr(fd, name, buf) }); err == nil && has == value {
			continue
		}
		err := retry(func() error { return unix.Fsetxattr(fd, name, []byte(value), 0) })
		if err != nil && !dispensable(name, err) {
			return fmt.Errorf("set the attribute %s: %w", name, err)
		}
	}
	return nil
}

// setACL removes the ACL if raw is nil.
func setACL(f *os.File, raw []byte) error {
	if raw != nil {
		return retry(func() error { return unix.Fsetxattr(int(f.Fd()), aclName, raw, 0) })
	}
	if err := retry(func() error { return unix.Fremovexattr(int(f.Fd()), aclName) }); !errors.Is(err, unix.ENODATA) {
		return err
	}
	return nil
}
