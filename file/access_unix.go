//go:build unix

package file

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
)

// access is who may use a file, and whatever else is attached to it.
type access struct {
	uid, gid   uint32
	perm       fs.FileMode
	attributes attributes
}

// attributes are extended attributes, by name.
type attributes map[string]string

// accessOf returns nil if there is no regular file.
func accessOf(p Place) (*access, error) {
	st, err := p.dir.stat(p.rel, 0)
	if err == nil && !isRegular(&st) {
		return nil, nil // opening a pipe would block
	}
	a := &access{uid: st.Uid, gid: st.Gid, perm: fs.FileMode(st.Mode).Perm()}
	if err == nil {
		a.attributes, err = attributesOf(p)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return a, nil
}

func (a *access) equal(b *access) bool {
	return a.uid == b.uid && a.gid == b.gid && a.perm == b.perm && maps.Equal(a.attributes, b.attributes)
}

// grant gives the access to a private file of ours. The group comes first, so that
// its rights never apply to another. The owner comes last, since we may have no say
// over the file afterwards.
func (a *access) grant(f *os.File) error {
	_ = f.Chown(-1, int(a.gid)) // only a member may; permit makes up for it
	own, err := statOf(f)
	if err != nil {
		return err
	}
	if err := a.attributes.copyTo(f); err != nil {
		return err
	}
	if err := a.permit(f, a.uid, own.Gid); err != nil || own.Uid == a.uid {
		return err
	}
	if f.Chown(int(a.uid), -1) == nil { // only root may
		return nil
	}
	return a.permit(f, own.Uid, own.Gid)
}

// regrant is grant for a file that is no longer private.
func (a *access) regrant(f *os.File) error {
	_ = f.Chown(os.Geteuid(), -1) // where these matter and fail, grant fails too
	_ = f.Chmod(0o600)
	return a.grant(f)
}

// permit sets the ACL and the mode of a file that has the given owner and group.
func (a *access) permit(f *os.File, uid, gid uint32) error {
	raw, hasACL := a.attributes[aclName]
	list, changed := parseACL(a.perm, []byte(raw)), false
	if gid != a.gid && list.groupMatters() {
		list.moveGroup(a.gid, gid)
		changed = true
	}
	if uid != a.uid && a.uid != 0 { // root needs no entry
		list.users[a.uid], changed = list.owner, true
	}
	// The new owner may have had more, by a group or an entry, than the old one.
	if most := rights(a.perm>>3|a.perm) & 7; uid != a.uid && most&^list.owner != 0 {
		list.owner, changed = list.owner|most, true
	}
	if changed {
		raw = string(list.encode())
	}
	if changed || hasACL {
		if err := setACL(f, []byte(raw)); err == nil {
			return nil
		} else if hasACL || !unsupported(err) {
			return fmt.Errorf("set the ACL: %w", err)
		}
	}
	// The directory may have handed down an ACL, which the mode would bring to life.
	if err := setACL(f, nil); err != nil && !unsupported(err) {
		return fmt.Errorf("remove the ACL: %w", err)
	}
	perm := a.perm | fs.FileMode(list.owner)<<6
	if gid != a.gid { // with no way to name the old group, at least let nobody gain
		both := perm >> 3 & perm & 7
		perm = perm&0o700 | both<<3 | both
	}
	return setMode(f, perm)
}

func setMode(f *os.File, perm fs.FileMode) error {
	// FAT gives every file one mode, and lets few users ask for it.
	if info, err := f.Stat(); err != nil || info.Mode().Perm() == perm {
		return err
	}
	if err := f.Chmod(perm); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}
