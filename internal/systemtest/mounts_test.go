//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestFullDisk(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	dir := mount(t, "-t", "tmpfs", "-o", "size=2m", "tmpfs")
	for _, opts := range []*index.Options{{Capacity: 5000}, {Capacity: 700, AutoGrow: true}} { // the log fills it, or growth does
		ballast, path := dir+"/ballast", dir+"/table"
		must(t, os.WriteFile(ballast, make([]byte, 1<<20), 0o600))
		table, err := index.Create(path, watched(*opts))
		must(t, err)
		keys := 0
		for ; err == nil; keys++ {
			err = table.Put(key(keys), value(keys))
		}
		keys--
		wantErr(t, err, unix.ENOSPC, "")
		wantErr(t, table.Compact(t.Context()), unix.ENOSPC, "")
		wantErr(t, table.Freeze(t.Context(), path+".static", nil), unix.ENOSPC, "")
		expect(t, table, keys)

		abandon(t, table) // recovery needs no room
		table, err = index.OpenTable(path, watched(index.Options{}))
		must(t, err)
		must(t, errors.Join(os.Remove(ballast), putRange(table, keys, keys+1), table.Close()))
		expectFile(t, path, keys+1)
		expectOnly(t, path)
		must(t, os.Remove(path))
	}
}

// imageOf mounts a new file system of 16 MiB.
func imageOf(t *testing.T, mkfs string, args ...string) string {
	image := t.TempDir() + "/image"
	setUp(t, mkfs, append(args, "-q", "-b", "4096", image, "16M")...)
	return mount(t, "-o", "loop", image)
}

func TestARefusedReservationTakesNoSpace(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	disks := maps.Clone(smallDisks)
	// Without extents there is no fallocate, so Reserve writes zeros.
	disks["zeros"] = func(t *testing.T) string { return imageOf(t, "mkfs.ext4", "-O", "^extent,^64bit") }
	for name, newDisk := range disks {
		t.Run(name, func(t *testing.T) {
			path := newDisk(t) + "/f"
			must(t, os.WriteFile(path, value(0), 0o600))
			f, err := file.OpenWritable(path)
			must(t, err)
			defer func() { must(t, f.Close()) }()
			for _, size := range []int64{900, 32 * mebibyte} { // the range is past the end, and then a hole
				var before, after unix.Stat_t
				must(t, errors.Join(f.Truncate(size), f.Sync(), unix.Stat(path, &before)))
				for range 3 {
					wantErr(t, f.Reserve(4096, 32*mebibyte), unix.ENOSPC, "reserve")
				}
				// ext4 may keep one block of its own map of the file, however often we fail.
				if must(t, unix.Stat(path, &after)); after.Size != size || after.Blocks > before.Blocks+4096/512 {
					t.Errorf("%d bytes in %d blocks became %d in %d", size, before.Blocks, after.Size, after.Blocks)
				}
			}
			must(t, f.Reserve(4096, 4*mebibyte))
		})
	}
}

func TestTableMountedOnItsOwn(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	source, path := t.TempDir()+"/t.idx", t.TempDir()+"/t.idx"
	must(t, errors.Join(fill(source, 0, 192), os.WriteFile(path, nil, 0o600)))
	late, err := file.CreateTemp(path)
	must(t, err)
	setUp(t, "mount", "--bind", source, path)
	unmountLater(t, path)
	wantErr(t, errors.Join(late.Publish(), late.Close()), unix.EBUSY, "mount its directory")

	defer system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			t.Error("a copy was written in vain")
		}
		return do()
	})()
	for range 10 { // compaction is due from the fifth on
		must(t, fill(path, 0, 256))
	}
	wantErr(t, fill(path, 256, 257), unix.EBUSY, "mount its directory")
	_, err = index.NewBuilder(path, nil) // before any input has been read
	wantErr(t, err, unix.EBUSY, "mount its directory")
	expectFile(t, source, 256)
	expectOnly(t, path)
}

// exFAT over FUSE has neither hard links nor a rename that refuses to replace.
func TestNoHardLinks(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	image, dir := t.TempDir()+"/image", t.TempDir()
	setUp(t, "truncate", "-s", "16M", image)
	setUp(t, "mkfs.exfat", image)
	loop := setUp(t, "losetup", "--find", "--show", image)
	t.Cleanup(func() { must(t, exec.Command("losetup", "--detach", loop).Run()) })
	setUp(t, "mount.exfat-fuse", loop, dir)
	unmountLater(t, dir)

	path := dir + "/t.idx"
	second, err := file.CreateTemp(path)
	must(t, errors.Join(err, fill(path, 0, 300)))
	wantErr(t, errors.Join(second.PublishNew(), second.Close()), fs.ErrExist, "")
	expectFile(t, path, 300)

	// Stand in for another process that has looked and is about to rename.
	path = dir + "/raced.idx"
	rival, err := os.Open(dir)
	must(t, err)
	must(t, unix.Flock(int(rival.Fd()), unix.LOCK_EX))
	synctest.Test(t, func(t *testing.T) {
		// The test's own clock moves only once Create is waiting for the lock.
		renamed := make(chan error, 1)
		time.AfterFunc(100*time.Millisecond, func() { renamed <- errors.Join(os.Rename(dir+"/t.idx", path), rival.Close()) })
		_, err = index.Create(path, watched(index.Options{}))
		wantErr(t, err, fs.ErrExist, "")
		must(t, <-renamed)
	})
	expectFile(t, path, 300)
}

// The first writer gets a copy of a file in a lower layer, and the kernel tells no
// earlier reader. This is what the manual advises.
func TestOverlayAfterTouch(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	layers := mount(t, "-t", "tmpfs", "tmpfs")
	for _, name := range []string{"/lower", "/upper", "/work"} {
		must(t, os.Mkdir(layers+name, 0o755))
	}
	must(t, fill(layers+"/lower/t.idx", 0, 1))
	path := mount(t, "-t", "overlay", "-o", fmt.Sprintf("lowerdir=%[1]s/lower,upperdir=%[1]s/upper,workdir=%[1]s/work", layers), "overlay") + "/t.idx"
	setUp(t, "touch", path)
	r := open(t, path)
	must(t, fill(path, 1, 2))
	expect(t, r, 2)
	must(t, fill(path, 2, 300))
	expect(t, r, 300)
}
