//go:build linux

package systemtest

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/index"
)

// thinDisk is ext4 in a sparse file on a small tmpfs. Only its free blocks are
// holes, so when the tmpfs is full, new data fails to be written and nothing else.
type thinDisk struct{ image, filler, table string }

// newThinDisk returns one with a table of 100 keys.
func newThinDisk(t *testing.T) *thinDisk {
	// In a huge page, a free block would not be a hole.
	pool := mount(t, "-t", "tmpfs", "-o", "size=40m,huge=never", "tmpfs")
	d := &thinDisk{image: pool + "/image", filler: pool + "/filler"}
	// Left to the kernel, clearing the inodes would punch a hole at a random moment.
	setUp(t, "mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0", d.image, "32M")
	setUp(t, "fallocate", "-l", "32M", d.image)
	d.table = mount(t, "-o", "loop", d.image) + "/t.idx"
	table := create(t, d.table, 2000)
	must(t, errors.Join(putRange(table, 0, 100), table.Close()))
	fragment(t, d.table)
	d.remount(t) // so that no free block is set aside
	setUp(t, "fstrim", filepath.Dir(d.table))
	return d
}

// fragment gives a file more extents than its inode holds, so that it has a block for them from now on. If
// ext4 took that block later, from the holes, the failure to write it would abort the journal.
func fragment(t *testing.T, path string) {
	const pieces, block = 8, 4096
	data, err := os.ReadFile(path)
	must(t, err)
	var spaced []byte
	for piece := range slices.Chunk(data[:pieces*block], block) {
		spaced = slices.Concat(spaced, make([]byte, block), piece)
	}
	f, err := os.Create(path)
	must(t, err)
	_, err = f.Write(append(spaced, data[pieces*block:]...))
	must(t, errors.Join(err, f.Sync()))
	for i := range int64(pieces) {
		must(t, unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_COLLAPSE_RANGE, i*block, block))
	}
	must(t, f.Close())
}

// remount drops all that is only in the cache.
func (d *thinDisk) remount(t *testing.T) {
	must(t, unix.Unmount(filepath.Dir(d.table), 0))
	d.table = mount(t, "-o", "loop", d.image) + "/t.idx"
}

// errNoFault skips a test. Kernels differ in which blocks they give a file, and in what they
// write again after a failure, so each test checks that the disk did lose what it should.
var errNoFault = errors.New("this kernel stored the writes that the disk was to lose")

func mustFail(t *testing.T, err error) {
	t.Helper()
	if errors.Is(err, errNoFault) {
		t.Skip(err)
	}
	must(t, err)
}

func (d *thinDisk) fillPool() error {
	if err := os.WriteFile(d.filler, make([]byte, 40<<20), 0o600); !errors.Is(err, unix.ENOSPC) {
		return errors.Join(errors.New("the pool did not fill"), err)
	}
	return nil
}

// failSync writes key 100 and on while there is no room behind the disk. Afterwards the
// kernel serves those writes from its cache, and takes them for stored.
func (d *thinDisk) failSync(write func(*index.Table) error) (*index.Table, error) {
	table, err := index.OpenTable(d.table, watched(index.Options{}))
	if err != nil {
		return nil, err
	}
	if err = d.fillPool(); err == nil {
		err = write(table)
	}
	info, infoErr := table.Info()
	if err = errors.Join(err, infoErr); err == nil {
		if err = errNoFault; table.Sync() != nil {
			err = d.failAgain(info.UnsyncedBytes)
		}
	}
	if err = errors.Join(err, os.Remove(d.filler)); err != nil {
		_ = table.Close() // it may have met the failure
		return nil, err
	}
	return table, nil
}

// failAgain fails a sync that the writer does not see. The writer has asked for its pages to
// be written again, and some kernels would now do that. After this failure none will.
func (d *thinDisk) failAgain(unsynced int64) (err error) {
	f, err := os.OpenFile(d.table, os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if f.Sync() != nil {
		return nil
	}
	// Either the kernel ignored the writer, or only unused room failed. Writing the same
	// records over themselves tells which.
	data, err := os.ReadFile(d.table)
	if err != nil {
		return err
	}
	from := int64(bytes.Index(data, key(100)))
	if _, err := f.WriteAt(data[from:min(from+unsynced, int64(len(data)))], from); err != nil || f.Sync() != nil {
		return err
	}
	return errNoFault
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
			if mustFail(t, err); table.Close() == nil {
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

// putZeros writes a record whose start goes first and alone, to a block that the disk has.
func (d *thinDisk) putZeros(table *index.Table, zeros int) error {
	if err := table.Put(key(100), make([]byte, zeros)); err != nil {
		return err
	}
	data, err := os.ReadFile(d.table)
	if err != nil {
		return err
	}
	f, err := os.Open(d.table)
	if err != nil {
		return err
	}
	// A kernel that caches more than a block in one piece writes all of it, and so fails here.
	_ = unix.SyncFileRange(int(f.Fd()), 0, int64(bytes.Index(data, key(100))), unix.SYNC_FILE_RANGE_WRITE_AND_WAIT)
	return f.Close()
}

// The blocks that fail hold only zeros, so the disk seems to have them.
func TestSyncAfterAFailedSyncOfZeros(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	var d *thinDisk
	var table *index.Table
	err := errNoFault
	// The disk may happen to have the blocks for a short record.
	for zeros := 20_000; zeros <= 2_000_000 && errors.Is(err, errNoFault); zeros *= 10 {
		d = newThinDisk(t)
		table, err = d.failSync(func(table *index.Table) error { return d.putZeros(table, zeros) })
	}
	if mustFail(t, err); table.Close() == nil {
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
	_, err = index.OpenTable(d.table, watched(index.Options{}))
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
	table, err := index.OpenTable(d.table, watched(index.Options{}))
	must(t, errors.Join(err, putRange(table, 100, 101)))
	must(t, errors.Join(d.fillPool(), putMore(table)))
	// Unlike fsync, syncfs waits for the write-back and leaves the file's error untaken.
	dir, err := os.Open(filepath.Dir(d.table))
	must(t, err)
	_ = unix.Syncfs(int(dir.Fd())) // only newer kernels report the failure
	image, err := os.ReadFile(d.image)
	if must(t, errors.Join(err, dir.Close())); bytes.Contains(image, value(1599)[:100]) {
		t.Skip(errNoFault)
	}
	abandon(t, table)
	must(t, os.Remove(d.filler))
	must(t, fill(d.table, 1600, 1700))
	d.remount(t)
	expectFile(t, d.table, 1700)
}
