//go:build linux

package table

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
	"github.com/hashidx/hashidx/index/internal/draft"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/internal/intercept"
)

const nobody = 65534

func TestRewriteKeepsTheOwner(t *testing.T) {
	table, path := newTable(t, nil)
	if err := os.Chown(path, nobody, nobody); err != nil {
		t.Skipf("cannot give a file away: %v", err)
	}
	Must(t, table.Compact(t.Context()))
	var st syscall.Stat_t
	if Must(t, syscall.Stat(path, &st)); st.Uid != nobody || st.Gid != nobody {
		t.Errorf("the owner is %d:%d", st.Uid, st.Gid)
	}
}

func TestStoppedWriterHangsNoReader(t *testing.T) {
	path := newChurnTable(t, "long runs")
	writer := StartChild(t, "churn", path, "long runs")
	writer.Line()
	r := openReader(t, path)
	for range Scale(200) {
		Must(t, writer.Cmd.Process.Signal(syscall.SIGSTOP))
		Must(t, errors.Join(checkStableKeys(r.Get), r.Verify(t.Context())))
		fresh := openReader(t, path)
		Must(t, errors.Join(checkStableKeys(fresh.Get), fresh.Close()))
		Must(t, writer.Cmd.Process.Signal(syscall.SIGCONT))
		Pause(500)
	}
}

// A page without access stands in for a sector that the disk cannot read.
func TestSalvagePastAnUnreadableBlock(t *testing.T) {
	SkipIfEmulated(t, NoFaultAddress)
	all := Numbered(5000)
	path, dst := buildFile(t, all, nil), TempPath(t)
	where := extents(t, path, all)
	f, err := file.Open(path)
	Must(t, err)
	m, err := mapped.Whole(f)
	Must(t, err)
	page := int64(os.Getpagesize())
	bad := report.Region{Offset: (int64(len(m.Bytes())) - 20_000) / page * page, Bytes: page}
	Must(t, syscall.Mprotect(m.Bytes()[bad.Offset:][:page], syscall.PROT_NONE))
	var result report.Salvage
	Must(t, errors.Join(draft.Salvage(t.Context(), f, m, dst, &result), m.Close(), f.Close()))
	maps.DeleteFunc(all, func(key, _ string) bool { return Overlap(where[key], bad) })
	if expectFile(t, dst, all); len(result.Lost) != 1 || !Overlap(result.Lost[0], bad) {
		t.Errorf("lost %+v", result.Lost)
	}
}

// A bulk write leaves the end of the log in a huge page, which each later sync
// would write whole.
func TestSmallSyncsAfterABulkWriteStaySmall(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	table, _ := newTable(t, &config{Capacity: 1, NoAutoCompact: true})
	start := bytesDirtied(t)
	for range 5 * stream.HugePage / 2 / 1000 {
		Must(t, table.Put(nil, make([]byte, 1000)))
	}
	Must(t, table.Sync())
	if bytesDirtied(t) == start {
		t.Skip("this file system does not count what is written")
	}
	start = bytesDirtied(t)
	const syncs = 20
	for range syncs {
		Must(t, errors.Join(table.Put(nil, nil), table.Sync()))
	}
	if mean := (bytesDirtied(t) - start) / syncs; mean >= stream.HugePage/2 {
		t.Errorf("each sync of 6 bytes writes %d", mean)
	}
	Expect(t, table, Pairs{"": ""})
}

// Where the disk cannot be read back, writing the pages again is all that helps.
func TestPagesInDoubtAreWrittenAgain(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	const size = 1 << 20
	path := TempPath(t)
	table, err := create(path, nil)
	Must(t, err)
	start := bytesDirtied(t)
	if Must(t, table.Put(nil, make([]byte, size))); bytesDirtied(t) == start {
		Must(t, table.Close())
		t.Skip("this file system does not count what is written")
	}
	_, logEnd := table.editor().View.Span(0, table.editor().Totals.End)
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.ReadBack {
			return errors.ErrUnsupported
		} else if c.Op == intercept.Sync && c.To == logEnd {
			Must(t, do()) // which leaves the pages clean, as a failure does
			start = bytesDirtied(t)
			return ErrInjected
		}
		return do()
	})()
	WantErr(t, table.Sync(), ErrInjected)
	if n := bytesDirtied(t) - start; n < size {
		t.Errorf("the failed sync left %d bytes to write", n)
	}
	WantErr(t, table.Close(), ErrInjected)

	f, err := os.Open(path)
	Must(t, err)
	Must(t, errors.Join(f.Sync(), f.Close()))
	start = bytesDirtied(t)
	table, err = open(path, nil)
	Must(t, err)
	if n := bytesDirtied(t) - start; n < size {
		t.Errorf("recovery wrote %d bytes", n)
	}
	abandon(t, table)
}

func bytesDirtied(t *testing.T) int { return bytesDirtiedBy(t, "thread-self") }

func bytesDirtiedBy(t *testing.T, who string) (n int) {
	counters, err := os.ReadFile("/proc/" + who + "/io")
	if err != nil {
		t.Skip(err)
	}
	_, rest, _ := strings.Cut(string(counters), "\nwrite_bytes:")
	_, err = fmt.Sscan(rest, &n)
	Must(t, err)
	return n
}

// A sync that failed may have left good slots in the cache alone, marked as written.
func TestProvedSlotsAreWrittenAgain(t *testing.T) {
	bytesDirtied := func(t *testing.T) int { return bytesDirtiedBy(t, "self") } // recovery uses every core
	start := bytesDirtied(t)
	table, path := newTable(t, &config{Capacity: 1 << 20})
	if bytesDirtied(t) == start {
		t.Skip("this file system does not count what is written")
	}
	PutAll(t, table, Numbered(3))
	Must(t, table.file.Sync()) // which leaves the pages clean, as a failure does
	abandon(t, table)
	start = bytesDirtied(t)
	table, err := open(path, nil)
	Must(t, err)
	if n := bytesDirtied(t) - start; n < 12<<20 {
		t.Errorf("recovery wrote %d bytes", n)
	}
	abandon(t, table)
}

// A mapping that is left would keep the file's blocks until the process ends.
func TestAbandonedJobLeavesNoMapping(t *testing.T) {
	table, path := newTable(t, &config{Access: mapped.Random})
	PutAll(t, table, Numbered(10))
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Rename {
			return ErrInjected
		}
		return do()
	})()
	WantErr(t, table.Compact(t.Context()), ErrInjected)
	for line := range strings.Lines(string(ReadFile(t, "/proc/self/maps"))) {
		if strings.Contains(line, filepath.Dir(path)) && strings.Contains(line, "(deleted)") {
			t.Errorf("left: %s", line)
		}
	}
}
