//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

// The file's owner is 4000 and its group 5000. ACLs name the user 4001 and the group 5001.
var (
	root     = user{0, 0}
	named    = user{4001, 6001}
	member   = user{4002, 6002, 5000}
	everyone = []user{{4000, 6000}, named, member, {4003, 5000}, {4004, 5001}, {4005, 6001}, {4006, 6002}, {4007, 0}, {4008, 6001, 5000}}
)

// rightsOn asks the kernel what each user may do with a file.
func rightsOn(path string) (rights []string) {
	for _, u := range everyone {
		may := ""
		for i, flag := range []int{os.O_RDONLY, os.O_WRONLY} {
			err := u.does(func() error {
				f, err := os.OpenFile(path, flag, 0)
				return errors.Join(err, f.Close())
			})
			if err == nil {
				may += "rw"[i : i+1]
			}
		}
		rights = append(rights, may)
	}
	return rights
}

// guardedTable returns a table with an ACL, which may be just a mode.
func guardedTable(t *testing.T, acl string) string {
	needRoot(t)
	path := sharedDir(t) + "/t.idx"
	must(t, errors.Join(fill(path, 0, 3), os.Chown(path, 4000, 5000)))
	setUp(t, "setfacl", "--set", acl, path)
	setUp(t, "setfacl", "--default", "--modify", "g:5001:rw", filepath.Dir(path)) // a trap for new files
	return path
}

// expectSameRights runs work that replaces the file at path.
func expectSameRights(t *testing.T, path string, work func() error) {
	t.Helper()
	want := rightsOn(path)
	before, err := os.Stat(path)
	must(t, err)
	var sawDraft atomic.Bool
	restore := system.Set(func(_ intercept.Call, do func() error) error {
		drafts, _ := filepath.Glob(filepath.Dir(path) + "/.*")
		for _, draft := range drafts {
			sawDraft.Store(true)
			var st unix.Stat_t
			_ = unix.Stat(draft, &st) // if it has gone, nobody has rights
			for i, may := range rightsOn(draft) {
				if !strings.Contains(want[i], may) && everyone[i][0] != int(st.Uid) {
					t.Errorf("%v has %q on a draft, and %q on the file", everyone[i], may, want[i])
				}
			}
		}
		return do()
	})
	err = work()
	restore()
	if must(t, err); !sawDraft.Load() {
		t.Error("the hook saw no draft")
	}
	if after, err := os.Stat(path); err != nil || os.SameFile(before, after) {
		t.Fatalf("the file was not replaced: %v", err)
	}
	if got := rightsOn(path); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("the rights of %v went from %q to %q", everyone, want, got)
	}
}

func compact(t *testing.T, path string) error {
	return change(path, func(table *index.Table) error { return table.Compact(t.Context()) })
}

func TestReplacingKeepsAccess(t *testing.T) {
	sourcePath := t.TempDir() + "/source.idx"
	must(t, fill(sourcePath, 0, 3))
	source := open(t, sourcePath).(*index.Table)
	for name, replace := range map[string]func(path string) error{
		"growth":  func(path string) error { return fill(path, 0, 257) },
		"compact": func(path string) error { return compact(t, path) },
		"build":   func(path string) error { return build(t, path, 3) },
		"backup":  func(path string) error { return source.Backup(t.Context(), path) },
		"freeze":  func(path string) error { return source.Freeze(t.Context(), path, watched(index.BuildOptions{})) },
		"salvage": func(path string) error {
			_, err := index.Salvage(intercept.NewContext(t.Context(), system), sourcePath, path)
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			for _, acl := range []string{"u::rw,u:4001:r,g::-,o::-", "u::rw,g::r,o::-"} {
				path, note := guardedTable(t, acl), strings.Repeat("note", 100)
				if err := unix.Setxattr(path, "user.note", []byte(note), 0); err != nil {
					t.Skipf("no extended attributes: %v", err)
				}
				expectSameRights(t, path, func() error { return replace(path) })
				buf := make([]byte, len(note))
				if _, err := unix.Getxattr(path, "user.note", buf); string(buf) != note {
					t.Errorf("the attribute is %.20q, %v", buf, err)
				}
			}
		})
	}
}

// Such a user can keep the owner never, and the group only as a member.
func TestAnotherUserKeepsAccess(t *testing.T) {
	for _, c := range []struct {
		writer user
		acl    string
	}{
		{member, "u::rw,g::rw,o::-"},
		{named, "u::rw,u:4001:rw,g::r,o::-"},
		{named, "u::rw,u:4001:rw,g::rw,g:5001:rw,g:6001:r,m::rw,o::-"},
		{everyone[0], "u::rw,g::r,o::-"},
		{everyone[0], "u::rw,u:4001:rw,g::rw,m::r,o::-"},
		{everyone[0], "u::rw,g::-,o::r"},
	} {
		path := guardedTable(t, c.acl)
		expectSameRights(t, path, func() error { return c.writer.does(func() error { return compact(t, path) }) })
	}
}

func TestReplacingAFileThatCannotBeRead(t *testing.T) {
	path := guardedTable(t, "u::rw,u:4001:r,g::-,o::-")
	must(t, member.does(func() error { return build(t, path, 3) }))
	if got := rightsOn(path); got[0] != "rw" || got[1] != "r" || got[3] != "" {
		t.Errorf("the rights of %v are %q", everyone, got)
	}
}

func TestWithoutACLsNobodyGains(t *testing.T) {
	needRoot(t)
	if !withOwnMounts(t) {
		return
	}
	dir := mount(t, "-t", "ramfs", "-o", "mode=777", "ramfs")
	path := dir + "/t.idx"
	must(t, errors.Join(os.Chmod(filepath.Dir(dir), 0o755), fill(path, 0, 3), os.Chown(path, 4000, 5000), os.Chmod(path, 0o664)))
	must(t, everyone[0].does(func() error { return compact(t, path) }))
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o644 {
		t.Errorf("got %v, %v", info.Mode(), err)
	}
}

func TestRootWithoutFowner(t *testing.T) {
	path := guardedTable(t, "u::rw,u:4001:r,g::r,o::-")
	expectSameRights(t, path, func() error {
		return root.does(func() error {
			header, caps := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
			err := unix.Capget(&header, &caps[0])
			caps[0].Effective &^= 1 << unix.CAP_FOWNER
			return errors.Join(err, unix.Capset(&header, &caps[0]), compact(t, path))
		})
	})
}

func TestAccessChangedMeanwhileIsKept(t *testing.T) {
	path := guardedTable(t, "u::rw,u:4001:r,g::r,o::r")
	f, err := file.CreateTemp(path)
	must(t, err)
	setUp(t, "setfacl", "--set", "u::rw,g::r,o::-", path)
	want := rightsOn(path)
	must(t, errors.Join(f.Publish(), f.Close()))
	if got := rightsOn(path); fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("the rights of %v went from %q to %q", everyone, want, got)
	}
}

func TestNewOwnerKeepsItsRights(t *testing.T) {
	for acl, writer := range map[string]user{"u::r,g::rw,o::-": member, "u::r,u:4001:rw,g::-,o::-": named} {
		path := guardedTable(t, acl)
		expectSameRights(t, path, func() error { return writer.does(func() error { return compact(t, path) }) })
	}
}

func TestReadOnlyDraftIsRemoved(t *testing.T) {
	needRoot(t)
	path := sharedDir(t) + "/s.idx"
	draft := filepath.Dir(path) + "/.s.idx.hashidx-tmp0"
	must(t, named.does(func() error {
		// A draft has the mode of its index by the time that its process is killed.
		return errors.Join(build(t, path, 1), os.Chmod(path, 0o444), os.WriteFile(draft, nil, 0o444), build(t, path, 2))
	}))
	expectOnly(t, path)

	for _, prepare := range []func(*file.File) error{(*file.File).Sync, (*file.File).Announce} {
		live, err := file.CreateTemp(path)
		must(t, err)
		must(t, errors.Join(prepare(live), named.does(func() error { return build(t, path, 3) }), live.Publish(), live.Close()))
	}
}
