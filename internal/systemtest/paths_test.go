//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

func runOwnTable(args []string) error {
	return errors.Join(unix.Mount("tmpfs", args[0], "tmpfs", 0, ""), fill(args[0]+"/t.idx", 0, 2))
}

func TestPathIntoAnotherNamespace(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	dir := t.TempDir()
	must(t, fill(dir+"/t.idx", 0, 1))
	cmd := self(t, roleVariable+"=own table", dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: unix.CLONE_NEWNS}
	start(t, cmd).expect("<nil>")
	theirs := fmt.Sprintf("/proc/%d/root%s/t.idx", cmd.Process.Pid, dir)

	r := open(t, theirs)
	must(t, fill(theirs, 2, 300)) // it grows
	expect(t, r, 300)
	f, err := file.Open(theirs)
	must(t, err)
	expectFile(t, f.Path(), 300)
	must(t, errors.Join(f.Close(), build(t, theirs, 5)))
	expectFile(t, theirs, 5)
	expectFile(t, dir+"/t.idx", 1)
	expectOnly(t, dir+"/t.idx")
}

func TestPathOfADescriptor(t *testing.T) {
	path := t.TempDir() + "/t.idx"
	must(t, fill(path, 0, 1))
	f, err := os.Open(path)
	must(t, err)
	defer func() { must(t, f.Close()) }()
	link := fmt.Sprintf("/proc/self/fd/%d", f.Fd())
	must(t, fill(link, 1, 300))
	expectFile(t, path, 300)

	// Growth took the name from the file, and this is what the link now says.
	must(t, fill(path+" (deleted)", 0, 2))
	keys := open(t, link).Len() // growth starts at 193, and a write waits for it at 257
	expectFile(t, link, min(max(keys, 193), 256))
	if err := fill(link, keys, 257); err == nil || !strings.Contains(err.Error(), "own path") {
		t.Errorf("growth gave %v", err)
	}
	expectFile(t, path+" (deleted)", 2)
}

func TestDotDotAfterASymlink(t *testing.T) {
	dir := t.TempDir()
	must(t, errors.Join(os.MkdirAll(dir+"/real/sub", 0o755), os.Symlink("real/sub", dir+"/link")))
	must(t, errors.Join(build(t, dir+"/real/x.idx", 1), build(t, dir+"/x.idx", 2)))
	t.Chdir(dir + "/link")
	for _, path := range []string{"../x.idx", dir + "/link/../x.idx"} {
		s := open(t, path).(*index.Static)
		if changed, err := s.Reload(t.Context()); changed || err != nil {
			t.Errorf("Reload of %s = %v, %v", path, changed, err)
		}
		expect(t, s, 1)
	}
}

func TestClosedAncestor(t *testing.T) {
	needRoot(t)
	dir := sharedDir(t)
	must(t, errors.Join(os.Mkdir(dir+"/open", 0), os.Chmod(dir+"/open", 0o777), os.Chmod(dir, 0o700)))
	t.Chdir(dir + "/open")
	must(t, named.does(func() error {
		if err := errors.Join(fill("t.idx", 0, 300), build(t, "s.idx", 1)); err != nil {
			return err
		}
		s, err := index.OpenStatic("s.idx", nil)
		if err != nil {
			return err
		}
		_, err = s.Reload(t.Context())
		return errors.Join(err, s.Close())
	}))
	expectFile(t, "t.idx", 300)
}

func TestHandlesOutlastTheWorkingDirectory(t *testing.T) {
	first, second := t.TempDir(), t.TempDir()
	t.Chdir(first)
	must(t, build(t, "s.idx", 1))
	table, reader, static := create(t, "t.idx", 0), open(t, "t.idx"), open(t, "s.idx").(*index.Static)
	t.Chdir(second)
	must(t, os.Rename(first, first+".moved"))

	must(t, errors.Join(putRange(table, 0, 300), table.Load(t.Context(), reader.All()), build(t, first+".moved/s.idx", 2)))
	_, err := static.Reload(t.Context())
	must(t, err)
	expect(t, reader, 300)
	expect(t, static, 2)
	if entries, err := os.ReadDir(second); len(entries) > 0 || err != nil {
		t.Errorf("the new working directory holds %v, %v", entries, err)
	}
}

func TestBuilderOutlastsTheWorkingDirectory(t *testing.T) {
	for _, kind := range []index.Kind{index.KindStatic, index.KindTable} {
		dir := t.TempDir()
		t.Chdir(dir)
		b, err := index.NewBuilder("x.idx", &index.BuildOptions{Kind: kind})
		must(t, err)
		t.Chdir(t.TempDir())
		must(t, errors.Join(b.Add(key(0), value(0)), b.Finish(t.Context())))
		expectFile(t, dir+"/x.idx", 1)
	}
}

func TestPathsLeakNoDescriptors(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, errors.Join(os.Symlink("s.idx", "link"), os.Symlink("missing/x", "dangling"), os.Symlink("loop", "loop"), build(t, "link", 1)))
	count := func() int {
		entries, err := os.ReadDir("/proc/self/fd")
		must(t, err)
		return len(entries)
	}
	before := count()
	for range 20 {
		expectFile(t, "link", 1)
		for _, path := range []string{"dangling", "loop", "s.idx/", "missing/x"} {
			if build(t, path, 1) == nil {
				t.Errorf("%s was built", path)
			}
		}
		_, err := index.Open("absent", nil)
		wantErr(t, err, os.ErrNotExist, "absent")
	}
	if after := count(); after > before {
		t.Errorf("descriptors went from %d to %d", before, after)
	}
}

func TestPipeAtThePathBlocksNoPublish(t *testing.T) {
	path := t.TempDir() + "/f"
	f, err := file.CreateTemp(path)
	must(t, errors.Join(err, unix.Mkfifo(path, 0o600)))
	done := make(chan error, 1)
	go func() { done <- errors.Join(f.Publish(), f.Close()) }()
	select {
	case err := <-done:
		must(t, err)
	case <-time.After(time.Minute):
		t.Fatal("Publish waits for the pipe")
	}
}

func TestDirectoryThatCannotBeListed(t *testing.T) {
	needRoot(t)
	dir := sharedDir(t)
	must(t, os.Chmod(dir, 0o733))
	must(t, named.does(func() error { return errors.Join(fill(dir+"/t.idx", 0, 300), build(t, dir+"/s.idx", 1)) }))
	expectFile(t, dir+"/t.idx", 300)

	// Who cannot rename there has no reason to sync the whole file system.
	must(t, os.Chmod(dir, 0o711))
	wantErr(t, named.does(func() error {
		f, err := file.Open(dir + "/t.idx")
		if err != nil {
			return err
		}
		return errors.Join(f.SyncDir(), f.Close())
	}), os.ErrPermission, "sync directory")
}

func TestDanglingLinkDuringBuild(t *testing.T) {
	path, renames := t.TempDir()+"/s.idx", 0
	defer system.Set(func(c intercept.Call, do func() error) error {
		switch c.Op {
		case intercept.Sync:
			_ = os.Symlink("missing", path) // the first makes it
		case intercept.Rename:
			if renames++; renames > 1000 {
				return errors.New("endless")
			}
		}
		return do()
	})()
	must(t, build(t, path, 1))
}
