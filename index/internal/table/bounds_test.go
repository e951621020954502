package table

import (
	"errors"
	"os"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/internal/intercept"
)

const boundsKey = "the key"

// keyMapWith returns an unchecked keyMap with one record, in slot 0, and room after it.
func keyMapWith(key, value string) *keyMap {
	c := &keyMap{slots: make(probe.Slots, 1)}
	c.slots.Set(probe.Cursor{}, 0)
	c.log.Bytes = append(record.Append(nil, record.Put, []byte(key), []byte(value)), make([]byte, 300)...)
	return c
}

// A length of two bytes moves the key on by one. If it were read as one byte, a key
// that repeats the byte before it would still match.
func TestQuickLengthsOfEverySize(t *testing.T) {
	for _, keyLen := range []int{0, 1, 3, 4, 31, 32, 4095, 4096, 1<<16 - 1} {
		for _, valueLen := range []int{0, 5, 127, 128, record.Long - 33, record.Long - 32, 1<<14 - 1, 1 << 14, 1 << 21} {
			key, value := strings.Repeat("\x01", keyLen), strings.Repeat("v", valueLen)
			c, dst := keyMapWith(key, value), make([]byte, valueLen)
			if size := SizeOf(c.quickValue(dst[:0], []byte(key), c.slots.At(0))); size != valueLen || string(dst) != value {
				t.Errorf("a key of %d bytes and a value of %d gave %d", keyLen, valueLen, size)
			}
		}
	}
}

func TestRecordPastTheLog(t *testing.T) {
	for keyLen, valueLen := range map[int]int{3: 5, 31: 127, 32: 128, 40: record.Long} {
		key := strings.Repeat("k", keyLen)
		c := keyMapWith(key, strings.Repeat("v", valueLen))
		whole := record.Size(keyLen, valueLen)
		for end, want := range map[int]int{whole: valueLen, whole - 1: quick.Unsure, 0: quick.Unsure} {
			c.log.Bytes = c.log.Bytes[:end]
			if size := SizeOf(c.quickValue(nil, []byte(key), c.slots.At(0))); size != want {
				t.Errorf("a log of %d bytes gave %d, want %d", end, size, want)
			}
		}
	}
}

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
	room := int(page-table.current.Load().logOffset%page) - record.Size(len(boundsKey), 1)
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
	SkipSyncs(t)
	mapExactly(t)
	page, failSync := int64(os.Getpagesize()), false
	defer intercept.Set(func(c intercept.Call, do func() error) error {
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
			logOffset := int64(table.writer.view.logOffset)
			end = (logOffset/page+3)*page + past
			want[""] = fillerFor("", int(end-logOffset)-record.Size(len(boundsKey), 1))
			want[boundsKey] = "v"
			PutAll(t, table, want)
			if _, got := table.writer.view.span(0, table.writer.totals.end); got != end {
				t.Fatalf("the log ends at %d, want %d", got, end)
			}
		})
		expectRecovered(t, data[:end], want)

		expectFile(t, WriteFile(t, path, data[:end]), want)
		saved := TempPath(t)
		_, err := salvage(t.Context(), path, saved)
		Must(t, err)
		expectFile(t, saved, want)

		table, err := open(path, &Options{Access: mapped.Random})
		Must(t, err)
		Expect(t, table, want)
		failSync = true
		WantErr(t, table.Close(), ErrInjected)
		failSync = false
		expectFile(t, path, want)
	}
}

func TestQuickKeys(t *testing.T) {
	CheckQuickKeys(t, len("value"), func(key, value string) ([]byte, func([]byte) int) {
		c := keyMapWith(key, value)
		return c.log.Bytes, func(key []byte) int { return SizeOf(c.quickValue(nil, key, c.slots.At(0))) }
	})
}
