//go:build linux

package index

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/internal/intercept"
)

const nobody = 65534

func TestRewriteKeepsTheOwner(t *testing.T) {
	table, path := newTable(t, nil)
	if err := os.Chown(path, nobody, nobody); err != nil {
		t.Skipf("cannot give a file away: %v", err)
	}
	must(t, table.Compact(t.Context()))
	var st syscall.Stat_t
	if must(t, syscall.Stat(path, &st)); st.Uid != nobody || st.Gid != nobody {
		t.Errorf("the owner is %d:%d", st.Uid, st.Gid)
	}
}

func TestReadingWithoutWriteAccess(t *testing.T) {
	live, livePath := newTable(t, nil)
	unclean, uncleanPath := newTable(t, nil)
	putAll(t, live, numbered(100))
	putAll(t, unclean, numbered(100))
	abandon(t, unclean)
	paths := []string{livePath, uncleanPath, buildFile(t, numbered(100), nil), buildFile(t, numbered(100), &BuildOptions{Kind: KindTable})}
	for _, path := range paths {
		dir := filepath.Dir(path)
		must(t, errors.Join(os.Chmod(path, 0o444), os.Chmod(dir, 0o555), os.Chmod(filepath.Dir(dir), 0o755)))
		t.Cleanup(func() { must(t, os.Chmod(dir, 0o755)) })
	}
	if os.Geteuid() == 0 {
		must(t, syscall.Seteuid(nobody))
		defer func() { must(t, syscall.Seteuid(0)) }()
	}
	for _, path := range paths {
		_, err := OpenTable(path, nil)
		wantErr(t, err, os.ErrPermission)
		expectFile(t, path, numbered(100))
		expectOnly(t, path)
	}
}

func TestStoppedWriterHangsNoReader(t *testing.T) {
	path := newChurnTable(t, "long runs")
	writer := startChild(t, "churn", path, "long runs")
	writer.line()
	r := openReader(t, path).(*Table)
	for range scale(200) {
		must(t, writer.cmd.Process.Signal(syscall.SIGSTOP))
		must(t, errors.Join(checkStableKeys(r.Get), r.Verify(t.Context())))
		fresh := openReader(t, path)
		must(t, errors.Join(checkStableKeys(fresh.Get), fresh.Close()))
		must(t, writer.cmd.Process.Signal(syscall.SIGCONT))
		pause(500)
	}
}

// A page without access stands in for a sector that the disk cannot read.
func TestSalvagePastAnUnreadableBlock(t *testing.T) {
	skipIfEmulated(t, noFaultAddress)
	all := numbered(5000)
	path, dst := buildFile(t, all, &BuildOptions{Kind: KindTable}), tempPath(t)
	where := extents(t, path, all)
	f, err := file.Open(path)
	must(t, err)
	m, err := mapWhole(f)
	must(t, err)
	page := int64(os.Getpagesize())
	bad := Region{Offset: (int64(len(m.Bytes())) - 20_000) / page * page, Bytes: page}
	must(t, syscall.Mprotect(m.Bytes()[bad.Offset:][:page], syscall.PROT_NONE))
	var report SalvageReport
	must(t, errors.Join(salvageTable(t.Context(), f, m, dst, &report), m.Close(), f.Close()))
	maps.DeleteFunc(all, func(key, _ string) bool { return overlap(where[key], bad) })
	if expectFile(t, dst, all); len(report.Lost) != 1 || !overlap(report.Lost[0], bad) {
		t.Errorf("lost %+v", report.Lost)
	}
}

// A bulk write leaves the end of the log in a huge page, which each later sync
// would write whole.
func TestSmallSyncsAfterABulkWriteStaySmall(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	table, _ := newTable(t, &Options{Capacity: 1, NoAutoCompact: true})
	start := bytesDirtied(t)
	for range 5 * hugePage / 2 / 1000 {
		must(t, table.Put(nil, make([]byte, 1000)))
	}
	must(t, table.Sync())
	if bytesDirtied(t) == start {
		t.Skip("this file system does not count what is written")
	}
	start = bytesDirtied(t)
	const syncs = 20
	for range syncs {
		must(t, errors.Join(table.Put(nil, nil), table.Sync()))
	}
	if mean := (bytesDirtied(t) - start) / syncs; mean >= hugePage/2 {
		t.Errorf("each sync of 6 bytes writes %d", mean)
	}
	expect(t, table, pairs{"": ""})
}

// Where the disk cannot be read back, writing the pages again is all that helps.
func TestPagesInDoubtAreWrittenAgain(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const size = 1 << 20
	path := tempPath(t)
	table, err := Create(path, nil)
	must(t, err)
	start := bytesDirtied(t)
	if must(t, table.Put(nil, make([]byte, size))); bytesDirtied(t) == start {
		must(t, table.Close())
		t.Skip("this file system does not count what is written")
	}
	_, logEnd := table.writer.view.span(0, table.writer.totals.end)
	defer intercept.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.ReadBack {
			return errors.ErrUnsupported
		} else if c.Op == intercept.Sync && c.To == logEnd {
			must(t, do()) // which leaves the pages clean, as a failure does
			start = bytesDirtied(t)
			return errInjected
		}
		return do()
	})()
	wantErr(t, table.Sync(), errInjected)
	if n := bytesDirtied(t) - start; n < size {
		t.Errorf("the failed sync left %d bytes to write", n)
	}
	wantErr(t, table.Close(), errInjected)

	f, err := os.Open(path)
	must(t, err)
	must(t, errors.Join(f.Sync(), f.Close()))
	start = bytesDirtied(t)
	table, err = OpenTable(path, nil)
	must(t, err)
	if n := bytesDirtied(t) - start; n < size {
		t.Errorf("recovery wrote %d bytes", n)
	}
	abandon(t, table)
}

func bytesDirtied(t *testing.T) (n int) {
	counters, err := os.ReadFile("/proc/thread-self/io")
	if err != nil {
		t.Skip(err)
	}
	_, rest, _ := strings.Cut(string(counters), "\nwrite_bytes:")
	_, err = fmt.Sscan(rest, &n)
	must(t, err)
	return n
}
