package table

import (
	"errors"
	"os"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/internal/intercept"
)

const boundsKey = "the key"

// fillerFor returns the longest value whose record, with key, takes at most size bytes.
func fillerFor(key string, size int) string {
	n := size
	for record.Size(len(key), n) > size {
		n--
	}
	return strings.Repeat("f", n)
}

// The CRC reads in strides, and here the page after the last record would fault.
func TestRecordEndsWithTheFile(t *testing.T) {
	table, path := newTable(t, nil)
	page := uint64(os.Getpagesize())
	room := int(page-table.current.Load().LogOffset%page) - record.Size(len(boundsKey), 1)
	want := Pairs{"": fillerFor("", room), boundsKey: "v"}
	PutAll(t, table, want)
	Must(t, table.Close())
	if size := FileSize(t, path); uint64(size)%page != 0 {
		t.Fatalf("the file has %d bytes", size)
	}
	expectFile(t, path, want)
}

// A mapping may end with its file, however few bytes of a page that leaves.
func TestLogEndsAnywhereNearAPage(t *testing.T) {
	skipSyncs(t)
	mapExactly(t)
	page, failSync := int64(os.Getpagesize()), false
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		switch {
		case c.Op == intercept.ReadBack:
			return errors.ErrUnsupported // so that recovery writes to each page
		case c.Op == intercept.Sync && c.From >= slotsOffset && failSync:
			return ErrInjected
		}
		return do()
	})()
	for past := int64(-9); past <= 9; past++ {
		path, want := buildFile(t, nil, nil), Pairs{}
		var end int64
		data := killedAfter(t, path, func(table *Table) {
			logOffset := int64(table.editor().View.LogOffset)
			end = (logOffset/page+3)*page + past
			want[""] = fillerFor("", int(end-logOffset)-record.Size(len(boundsKey), 1))
			want[boundsKey] = "v"
			PutAll(t, table, want)
			if _, got := table.editor().View.Span(0, table.editor().Totals.End); got != end {
				t.Fatalf("the log ends at %d, want %d", got, end)
			}
		})
		expectRecovered(t, data[:end], want)

		expectFile(t, WriteFile(t, path, data[:end]), want)
		saved := TempPath(t)
		_, err := salvage(t.Context(), path, saved)
		Must(t, err)
		expectFile(t, saved, want)

		table, err := open(path, &config{Access: mapped.Random})
		Must(t, err)
		Expect(t, table, want)
		failSync = true
		WantErr(t, table.Close(), ErrInjected)
		failSync = false
		expectFile(t, path, want)
	}
}
