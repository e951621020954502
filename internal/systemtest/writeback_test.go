//go:build linux

package systemtest

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/index"
)

// thinDisk is ext4 in a sparse file on a small tmpfs. Only its free blocks are
// holes, so when the tmpfs is full, new data fails to be written and nothing else.
type thinDisk struct{ image, filler, table string }

// newThinDisk returns one with a table of 100 keys.
func newThinDisk(t *testing.T) *thinDisk {
	pool := mount(t, "-t", "tmpfs", "-o", "size=40m", "tmpfs")
	d := &thinDisk{image: pool + "/image", filler: pool + "/filler"}
	// Left to the kernel, clearing the inodes would punch a hole at a random moment.
	setUp(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0", d.image, "32M")
	setUp(t, "fallocate", "-l", "32M", d.image)
	d.table = mount(t, "-o", "loop", d.image) + "/t.idx"
	table := create(t, d.table, 2000)
	must(t, errors.Join(putRange(table, 0, 100), table.Close()))
	d.remount(t) // so that no free block is set aside
	setUp(t, "fstrim", filepath.Dir(d.table))
	return d
}

// remount drops all that is only in the cache.
func (d *thinDisk) remount(t *testing.T) {
	must(t, unix.Unmount(filepath.Dir(d.table), 0))
	d.table = mount(t, "-o", "loop", d.image) + "/t.idx"
}

// failSync writes while there is no room behind the disk.
func (d *thinDisk) failSync(write func(*index.Table) error) (*index.Table, error) {
	table, err := index.OpenTable(d.table, nil)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(d.filler, make([]byte, 40<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		return nil, errors.Join(errors.New("the pool did not fill"), err)
	}
	if err := write(table); err != nil {
		return nil, err
	}
	if table.Sync() == nil {
		return nil, errors.New("the sync did not fail")
	}
	// The writer has marked its pages to be written again, which on some kernels is enough.
	// After a second failure, that it does not see, every kernel takes them for stored.
	f, err := os.Open(d.table)
	if err != nil {
		return nil, err
	}
	if f.Sync() == nil {
		err = errors.New("the second sync did not fail")
	}
	return table, errors.Join(err, f.Close(), os.Remove(d.filler))
}

func putMore(table *index.Table) error { return putRange(table, 100, 1600) }

func runFailedSync(args []string) error {
	_, err := (&thinDisk{table: args[0], filler: args[1]}).failSync(putMore)
	return err
}

func TestSyncAfterAFailedSync(t *testing.T) {
	for name, fail := range map[string]func(*testing.T, *thinDisk){
		"closed": func(t *testing.T, d *thinDisk) {
			table, err := d.failSync(putMore)
			if must(t, err); table.Close() == nil {
				t.Error("Close hid the failure")
			}
		},
		"killed": func(t *testing.T, d *thinDisk) { startRole(t, "fail a sync", d.table, d.filler).kill() },
	} {
		t.Run(name, func(t *testing.T) {
			if !withOwnMounts(t) {
				return
			}
			d := newThinDisk(t)
			fail(t, d)
			must(t, fill(d.table, 1600, 1700))
			d.remount(t)
			expectFile(t, d.table, 1700)
		})
	}
}

// The blocks that fail hold only zeros, so the disk seems to have them.
func TestSyncAfterAFailedSyncOfZeros(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	d := newThinDisk(t)
	f, err := os.Open(d.table)
	must(t, err)
	before, err := f.Stat()
	must(t, err)
	table, err := d.failSync(func(table *index.Table) error {
		// The start of the record goes first and alone, to a block that the disk has.
		return errors.Join(table.Put(key(100), make([]byte, 20_000)),
			unix.SyncFileRange(int(f.Fd()), 0, before.Size(), unix.SYNC_FILE_RANGE_WRITE_AND_WAIT), f.Close())
	})
	if must(t, err); table.Close() == nil {
		t.Error("Close hid the failure")
	}
	must(t, fill(d.table, 100, 110))
	d.remount(t)
	expectFile(t, d.table, 110)
}

func TestNoRoomToCopyAfterAFailedSync(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	d := newThinDisk(t)
	startRole(t, "fail a sync", d.table, d.filler).kill()
	ballast, err := os.Create(d.table + ".ballast")
	must(t, err)
	for at := int64(0); unix.Fallocate(int(ballast.Fd()), 0, at, 64<<10) == nil; {
		at += 64 << 10
	}
	_, err = index.OpenTable(d.table, nil)
	wantErr(t, err, unix.ENOSPC, "must be copied")
	expectFile(t, d.table, 1600)
	must(t, errors.Join(ballast.Truncate(0), ballast.Sync(), ballast.Close(), fill(d.table, 0, 0)))
	d.remount(t)
	expectFile(t, d.table, 1600)
}

func TestRecoveryOnASoundDiskKeepsTheFile(t *testing.T) {
	path := t.TempDir() + "/t.idx"
	table := create(t, path, 10_000)
	must(t, errors.Join(putRange(table, 0, 100), table.Sync(), putRange(table, 100, 6000), table.Put(nil, make([]byte, 9999))))
	abandon(t, table)
	before, err := os.Stat(path)
	must(t, errors.Join(err, change(path, func(table *index.Table) error { _, err := table.Delete(nil); return err })))
	if after, err := os.Stat(path); err != nil || !os.SameFile(before, after) {
		t.Errorf("the table was copied: %v", err)
	}
	expectFile(t, path, 6000)
}

// The write-back fails in the background, and the writer dies before any Sync.
func TestOpenAfterAFailureThatNobodySaw(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	d := newThinDisk(t)
	table, err := index.OpenTable(d.table, nil)
	must(t, errors.Join(err, putRange(table, 100, 101)))
	wantErr(t, os.WriteFile(d.filler, make([]byte, 40<<20), 0o600), unix.ENOSPC, "")
	f, err := os.Open(d.table)
	must(t, errors.Join(err, putMore(table), unix.SyncFileRange(int(f.Fd()), 0, 0, unix.SYNC_FILE_RANGE_WRITE), f.Close()))
	time.Sleep(500 * time.Millisecond) // waiting for the write would take the error
	abandon(t, table)
	must(t, os.Remove(d.filler))
	must(t, fill(d.table, 1600, 1700))
	d.remount(t)
	expectFile(t, d.table, 1700)
}
