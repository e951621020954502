package static

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// A quick path recovers from faults, so a wild read would pass unseen. These tests
// put plausible bytes where that read would land, and look for them in the answer.

const boundsKey = "the key"

// among returns a pair and enough others of its size to put the records in cells.
func among(key, value string) Pairs {
	p := Pairs{key: value}
	for i := range 100 {
		p[fmt.Sprintf("%0*d", len(key), i)] = value
	}
	return p
}

// craft builds a static index, lets change alter it, and opens it with every
// checksum right. What change returns lies just after the index in memory.
func craft(t *testing.T, p Pairs, packed bool, change func(l *staticfile.Layout, data []byte) (after []byte)) *Index {
	t.Helper()
	data := ReadFile(t, buildFile(t, p, &options{AlwaysPack: packed}))
	l := layoutOf(data)
	after := change(&l, data)
	// With SkipChecksums every block counts as checked, even past the end.
	s, err := fromBytes(append(resealStatic(data), after...)[:l.Size], &Options{SkipChecksums: true})
	Must(t, err)
	if v := s.current.Load(); v.direct.inCells == packed || v.Packed != packed {
		t.Fatal("the index has another layout")
	}
	return s
}

func TestBucketPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), false, func(l *staticfile.Layout, data []byte) []byte {
		binary.LittleEndian.PutUint64(data[l.At.Directory:], l.Size-l.At.Buckets) // the first bucket
		return data[l.At.Buckets:l.At.Records]
	})
	ExpectNoHit(t, s, boundsKey, nil)
}

func TestSlotPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), false, func(l *staticfile.Layout, data []byte) []byte {
		width := uint64(l.CellWidth)
		gap := format.RoundUp(l.Size-l.At.Records, width)
		binary.LittleEndian.PutUint64(data[l.At.Directory+8:], gap/width) // the first slot
		return append(make([]byte, l.At.Records+gap-l.Size), data[l.At.Records:l.At.Overflow]...)
	})
	ExpectNoHit(t, s, boundsKey, nil)
}

func TestSlotJustAfterTheLast(t *testing.T) {
	v := craft(t, among(boundsKey, "value"), false, func(*staticfile.Layout, []byte) []byte { return nil }).current.Load()
	copy(v.Data[v.At.Overflow:], boundsKey+"value") // over the copy of the checksums, which no lookup reads
	if size := SizeOf(v.cells().quickValue(nil, []byte(boundsKey), v.Slots)); size != quick.Unsure {
		t.Errorf("got %d", size)
	}
}

func TestValuePastItsCell(t *testing.T) {
	p := among(boundsKey, "value")
	p["another"] = "four" // so that each cell has the length of its value
	s := craft(t, p, false, func(_ *staticfile.Layout, data []byte) []byte {
		data[bytes.Index(data, []byte(boundsKey))-1]++ // the length of a value that filled its cell
		return nil
	})
	ExpectNoHit(t, s, boundsKey, errs.ErrCorrupt)
}

// One pair makes one bucket: a head of four bytes, two lengths, the key and the value.
func TestPackedBounds(t *testing.T) {
	for name, change := range map[string]func(l *staticfile.Layout, data []byte) []byte{
		"a bucket past the records": func(l *staticfile.Layout, data []byte) []byte {
			bucket := bytes.Clone(data[l.At.Records:l.Body.To])
			for b := range l.Buckets + 1 {
				data[l.At.Buckets+b] += byte(l.Size - l.At.Records)
			}
			return bucket
		},
		"a bucket that ends before it starts": func(l *staticfile.Layout, data []byte) []byte {
			for b := range l.Buckets + 1 {
				data[l.At.Buckets+b] = byte(l.RecordBytes) - data[l.At.Buckets+b]
			}
			return nil
		},
		"a head without slots":     func(l *staticfile.Layout, data []byte) []byte { data[l.At.Records] = 0; return nil },
		"a head past its bucket":   func(l *staticfile.Layout, data []byte) []byte { data[l.At.Records] = 20; return nil },
		"a record past its bucket": func(l *staticfile.Layout, data []byte) []byte { data[l.At.Records+5]++; return nil },
		"a slot past its bucket": func(l *staticfile.Layout, data []byte) []byte {
			binary.LittleEndian.PutUint16(data[l.At.Records+2:], uint16(l.Size-l.At.Records)<<4)
			return bytes.Clone(data[l.At.Records+4 : l.Body.To])
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := craft(t, Pairs{boundsKey: "value"}, true, change)
			ExpectNoHit(t, s, boundsKey, errs.ErrCorrupt)
			WantErr(t, s.Verify(t.Context()), errs.ErrCorrupt)
		})
	}
}

func TestQuickKeys(t *testing.T) {
	CheckQuickKeys(t, quick.Unsure, func(key, value string) ([]byte, func([]byte) int) {
		v := craft(t, among(key, value), false, func(*staticfile.Layout, []byte) []byte { return nil }).current.Load()
		r, err := v.cells().route([]byte(key), v.hasher.Sum([]byte(key)))
		Must(t, err)
		return v.Data, func(key []byte) int { return SizeOf(v.cells().quickValue(nil, key, r.slot)) }
	})
}
