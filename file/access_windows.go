package file

import (
	"errors"
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

// access is the ACL of a file.
type access struct{ descriptor *windows.SECURITY_DESCRIPTOR }

// accessOf returns nil if there is no file, or its file system has no ACLs.
func accessOf(p Place) (*access, error) {
	d, err := windows.GetNamedSecurityInfo(longPath(p.dir.join(p.rel)), windows.SE_FILE_OBJECT, windows.DACL_SECURITY_INFORMATION)
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, windows.ERROR_INVALID_FUNCTION) {
		return nil, nil
	} else if err != nil || d == nil {
		return nil, err
	}
	return &access{d}, nil
}

func (a *access) equal(b *access) bool { return a.descriptor.String() == b.descriptor.String() }

// grant has nothing to do, since the file was created with the ACL.
func (*access) grant(*os.File) error { return nil }

// regrant replaces the ACL of a file of ours.
func (a *access) regrant(f *os.File) error {
	list, _, err := a.descriptor.DACL()
	if err != nil && !errors.Is(err, windows.ERROR_OBJECT_NOT_FOUND) {
		return err
	}
	control, _, err := a.descriptor.Control()
	if err != nil {
		return err
	}
	var inherits windows.SECURITY_INFORMATION = windows.UNPROTECTED_DACL_SECURITY_INFORMATION
	if control&windows.SE_DACL_PROTECTED != 0 {
		inherits = windows.PROTECTED_DACL_SECURITY_INFORMATION
	}
	return windows.SetNamedSecurityInfo(longPath(f.Name()), windows.SE_FILE_OBJECT,
		windows.DACL_SECURITY_INFORMATION|inherits, nil, nil, list, nil)
}
