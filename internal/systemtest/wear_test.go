//go:build linux

package systemtest

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// meteredDisk is ext4 on a loop device of its own, whose counters show what it is sent. It has
// no journal, which would add to them at moments of its own.
type meteredDisk struct {
	t   *testing.T
	dir string
}

func newMeteredDisk(t *testing.T) meteredDisk {
	image := t.TempDir() + "/image"
	setUp(t, "mkfs.ext4", "-q", "-b", "4096", "-N", "64", "-O", "^has_journal", "-E", "lazy_itable_init=0", image, "512M")
	return meteredDisk{t, mount(t, "-o", "loop", image)}
}

// sent writes back all that is dirty, and returns the bytes written so far.
func (d meteredDisk) sent() int {
	syncDisk(d.t, d.dir+"/")
	var s unix.Stat_t
	must(d.t, unix.Stat(d.dir, &s))
	device := uint64(s.Dev) //nolint:unconvert // it is narrower on some systems
	counters, err := os.ReadFile(fmt.Sprintf("/sys/dev/block/%d:%d/stat", unix.Major(device), unix.Minor(device)))
	if err != nil {
		d.t.Skipf("the kernel does not show the device's counters: %v", err)
	}
	sectors, err := strconv.Atoi(strings.Fields(string(counters))[6])
	must(d.t, err)
	return 512 * sectors
}

// cost returns the mean bytes that the disk is sent for a step, if each is written back by itself.
func (d meteredDisk) cost(steps int, step func(i int)) int {
	before, after := d.sent(), 0
	for i := range steps {
		step(i)
		after = d.sent()
	}
	return (after - before) / steps
}

// readAfresh has a file cached as a program that copies it would.
func readAfresh(t *testing.T, path string) {
	f, err := os.Open(path)
	must(t, err)
	must(t, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)))
	_, err = io.Copy(io.Discard, f)
	must(t, errors.Join(err, f.Close()))
}

// skipUnlessPagesSplit tries on a plain file whether this kernel makes large pages, and splits them on request.
func (d meteredDisk) skipUnlessPagesSplit() {
	const size, stores = 32 * mebibyte, 8
	t, path, page := d.t, d.dir+"/plain", os.Getpagesize()
	must(t, os.WriteFile(path, make([]byte, size), 0o600))
	readAfresh(t, path)
	f, err := os.OpenFile(path, os.O_RDWR, 0)
	must(t, err)
	data, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	defer func() { must(t, errors.Join(unix.Munmap(data), f.Close(), os.Remove(path))) }()
	whole := d.cost(stores, func(i int) { data[i*size/stores]++ })
	split := d.cost(stores, func(i int) {
		at := data[i*size/stores+2*mebibyte:][:page]
		_, _ = unix.Madvise(at, unix.MADV_POPULATE_READ), unix.Madvise(at, unix.MADV_COLD) // the cost tells
		at[0]++
	})
	if whole < 2*mostForAPut || split > mostForAPut/2 {
		t.Skipf("this kernel cannot show it: a store costs %d bytes, and %d after a request to split its page", whole, split)
	}
}

// mostForAPut allows for a block each of the log, the slots, the board and the inode, twice over.
const mostForAPut = 32 << 10

func TestLightWritesSpareTheDisk(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	d := newMeteredDisk(t)
	d.skipUnlessPagesSplit()
	path := d.dir + "/t.idx"
	table := create(t, path, 2_000_000)
	check := func(when string) {
		put := func(i int) { must(t, errors.Join(table.Put(fmt.Append(nil, when, i), key(i)), table.Sync())) }
		put(-1) // a heavy streak ends only with a pause
		put(-2)
		if cost := d.cost(30, put); cost > mostForAPut {
			t.Errorf("%s, a synced put sends the disk %d bytes", when, cost)
		}
	}
	check("in a new table")
	must(t, putRange(table, 0, 12_000))
	check("after a burst")
	must(t, table.Resize(t.Context(), 4_000_000))
	check("after a job")

	must(t, table.Close())
	readAfresh(t, path)
	table = openTable(t, path)
	check("after another program has read the file")
}
