//go:build unix

package file

import (
	"encoding/binary"
	"io/fs"
	"maps"
	"math"
	"slices"
)

// aclName is the attribute in which Linux keeps an ACL: a version of 4 bytes, and
// then a tag (2), rights (2) and ID (4) for each entry, in order of tag.
const aclName = "system.posix_acl_access"

const (
	tagOwner uint16 = 1 << iota
	tagUser
	tagOwningGroup
	tagGroup
	tagMask
	tagOther
)

// rights are the three bits rwx.
type rights uint16

// acl is a POSIX access list, with its mask already applied.
type acl struct {
	owner, group, other rights
	users, groups       map[uint32]rights
}

// parseACL returns the list of a file, whose attribute may be empty.
func parseACL(perm fs.FileMode, raw []byte) *acl {
	mask := rights(perm >> 3 & 7)
	l := &acl{rights(perm >> 6), mask, rights(perm & 7), map[uint32]rights{}, map[uint32]rights{}}
	// With an empty mask, Linux goes by the mode alone.
	for at := 4; mask != 0 && at+8 <= len(raw); at += 8 {
		le := binary.LittleEndian
		r, id := rights(le.Uint16(raw[at+2:]))&mask, le.Uint32(raw[at+4:])
		switch le.Uint16(raw[at:]) {
		case tagUser:
			l.users[id] = r
		case tagOwningGroup:
			l.group = r
		case tagGroup:
			l.groups[id] = r
		}
	}
	return l
}

func (l *acl) groupMatters() bool { return l.group != l.other || len(l.groups) > 0 }

// moveGroup makes up for a change of the owning group.
func (l *acl) moveGroup(from, to uint32) {
	l.groups[from] |= l.group
	if r, named := l.groups[to]; named {
		l.group = r
		return
	}
	// Its members were others, unless they are also in a group that had less.
	l.group = l.other
	for _, r := range l.groups {
		l.group &= r
	}
}

func (l *acl) encode() []byte {
	le := binary.LittleEndian
	raw, mask := le.AppendUint32(nil, 2), l.group|l.other // never empty while others have rights
	add := func(tag uint16, r rights, id uint32) {
		raw = le.AppendUint32(le.AppendUint16(le.AppendUint16(raw, tag), uint16(r)), id)
	}
	addNamed := func(tag uint16, named map[uint32]rights) {
		for _, id := range slices.Sorted(maps.Keys(named)) {
			add(tag, named[id], id)
			mask |= named[id]
		}
	}
	const noID = math.MaxUint32
	add(tagOwner, l.owner, noID)
	addNamed(tagUser, l.users)
	add(tagOwningGroup, l.group, noID)
	addNamed(tagGroup, l.groups)
	add(tagMask, mask, noID)
	add(tagOther, l.other, noID)
	return raw
}
