package index

import (
	"bytes"
	"flag"
	"os"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

var large = flag.Bool("large", false, "run the tests that write files past 4 GiB")

// Five values at or near the limit put a record across each of the 2 GiB and
// 4 GiB marks, and small ones beyond them.
func TestRecordsPast4GiB(t *testing.T) {
	if !*large {
		t.Skip("needs -large, and 10 GiB of disk")
	}
	buf := Zeros(t, MaxValueSize)
	value := func(i byte) []byte {
		v := buf[:100]
		if i%2 == 0 {
			v = buf[:MaxValueSize-int(i)]
		}
		clear(buf[:100])
		clear(buf[MaxValueSize-100:])
		v[0], v[len(v)-1] = i+1, i+1
		return v
	}
	fill := func(put func(key, value []byte) error) {
		for i := range byte(10) {
			Must(t, put([]byte{i}, value(i)))
		}
	}
	check := func(path string) {
		r, err := Open(path, nil)
		Must(t, err)
		for i := range byte(10) {
			same := false
			_, err := r.View([]byte{i}, func(v []byte) error { same = bytes.Equal(v, value(i)); return nil })
			if !same || err != nil {
				t.Errorf("value %d is wrong: %v", i, err)
			}
		}
		Must(t, r.Verify(t.Context()))
		Must(t, r.Close())
		Must(t, os.Remove(path))
	}

	path := TempPath(t)
	b, err := NewBuilder(path, Unsynced(&BuildOptions{}))
	Must(t, err)
	fill(b.Add)
	Must(t, b.Finish(t.Context()))
	check(path)

	table, err := Create(path, Unsynced(&Options{}))
	Must(t, err)
	fill(table.Put)
	check(path) // unclean, beside its writer
	Must(t, table.Close())
}
