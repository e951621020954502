//go:build linux

package systemtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

const mebibyte = 1 << 20

// mayLimitAddresses is alone, with the collector left to the library to run.
func mayLimitAddresses(t *testing.T) bool {
	if !file.Revocable {
		t.Skip("no addresses are held in reserve here")
	}
	if !alone(t, 0) {
		return false
	}
	debug.SetGCPercent(-1)
	return true
}

func addressesInUse(t *testing.T) (pages int64) {
	text, err := os.ReadFile("/proc/self/statm")
	must(t, err)
	_, err = fmt.Sscan(string(text), &pages)
	must(t, err)
	return pages * int64(os.Getpagesize())
}

func limitAddresses(t *testing.T, spare int64) {
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_AS, &old))
	must(t, unix.Setrlimit(unix.RLIMIT_AS, &unix.Rlimit{Cur: uint64(addressesInUse(t) + spare), Max: old.Max}))
	t.Cleanup(func() { must(t, unix.Setrlimit(unix.RLIMIT_AS, &unix.Rlimit{Cur: old.Max, Max: old.Max})) })
}

// Large sizes keep the tests clear of what the runtime and its threads take.
const tableSize = 8192 * mebibyte

// largeTable returns a table of one key, whose file has much room after the log.
func largeTable(t *testing.T) string {
	path := t.TempDir() + "/t.idx"
	must(t, fill(path, 0, 1))
	must(t, os.Truncate(path, tableSize))
	return path
}

func TestTableFitsALimitOnAddresses(t *testing.T) {
	if !mayLimitAddresses(t) {
		return
	}
	path := largeTable(t)
	limitAddresses(t, tableSize/2)
	_, err := index.Open(path, nil)
	wantErr(t, err, unix.ENOMEM, "ulimit -v")

	for _, spare := range []int64{tableSize + tableSize/10, 5 * tableSize} {
		limitAddresses(t, spare)
		before := addressesInUse(t)
		if r := open(t, path); r.Len() != 1 || addressesInUse(t)-before > 2*tableSize {
			t.Errorf("%d keys take %d MiB", r.Len(), (addressesInUse(t)-before)/mebibyte)
		}
	}
}

func TestClosedTablesGiveAddressesBack(t *testing.T) {
	if !mayLimitAddresses(t) {
		return
	}
	path := largeTable(t)
	before := addressesInUse(t)
	limitAddresses(t, 12*tableSize)
	synctest.Test(t, func(t *testing.T) {
		var kept []*index.Table
		for range 20 {
			table, err := index.OpenTable(path, watched(index.Options{}))
			must(t, err)
			must(t, table.Close())
			if kept = append(kept, table); addressesInUse(t)-before > 5*tableSize {
				t.Fatalf("%d closed tables take %d MiB", len(kept), (addressesInUse(t)-before)/mebibyte)
			}
		}
		time.Sleep(time.Minute) // of the test's own clock
		if addressesInUse(t)-before > tableSize {
			t.Error("the last table's addresses did not come back")
		}
		wantErr(t, kept[0].Sync(), index.ErrClosed, "")
	})
}

// stallCleanups holds up every goroutine that runs the runtime's cleanups, as a busy machine may.
func stallCleanups(t *testing.T) {
	for range runtime.GOMAXPROCS(0) {
		runtime.AddCleanup(new([64]byte), func(ctx context.Context) { <-ctx.Done() }, t.Context())
		runtime.GC()
	}
}

func TestMappingCollectsWhenAddressesRunOut(t *testing.T) {
	if !mayLimitAddresses(t) {
		return
	}
	stallCleanups(t)
	path := largeTable(t)
	r, err := index.Open(path, nil)
	must(t, err)
	must(t, r.Close()) // with no limit yet, nothing hurries the collector
	limitAddresses(t, tableSize/2)
	if r := open(t, path); r.Len() != 1 {
		t.Errorf("there are %d keys", r.Len())
	}
}

func TestSymlinkWithNoDescriptorToSpare(t *testing.T) {
	if !alone(t, 0) {
		return
	}
	dir := t.TempDir()
	must(t, errors.Join(fill(dir+"/t.idx", 0, 1), os.Symlink("t.idx", dir+"/link")))
	var old unix.Rlimit
	must(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &old))
	next, err := unix.Dup(0)
	must(t, errors.Join(err, unix.Close(next)))
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: uint64(next) + 1, Max: old.Max}))
	// The shortage passes just before the file itself is opened.
	defer system.Set(func(_ intercept.Call, do func() error) error {
		return errors.Join(unix.Setrlimit(unix.RLIMIT_NOFILE, &old), do())
	})()
	f, err := watched(file.At(dir + "/link")).Open()
	must(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &old))
	if errors.Is(err, unix.EMFILE) {
		return
	}
	must(t, errors.Join(err, compact(t, dir+"/t.idx")))
	if replaced, err := f.Replaced(); !replaced {
		t.Errorf("Replaced = false, %v", err)
	}
	must(t, f.Close())
}
