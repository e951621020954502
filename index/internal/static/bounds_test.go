package static

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/tokens"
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
func craft(t *testing.T, p Pairs, change func(l *layout, data []byte) (after []byte)) *Index {
	t.Helper()
	data := ReadFile(t, buildFile(t, p, nil))
	l := layoutOf(data)
	after := change(&l, data)
	// With SkipChecksums every block counts as checked, even past the end.
	s, err := fromBytes(append(resealStatic(data), after...)[:l.size], &Options{SkipChecksums: true})
	Must(t, err)
	if v := s.current.Load(); v.direct.inCells == AlwaysPack || v.Packed != AlwaysPack {
		t.Fatal("the index has another layout")
	}
	return s
}

func TestBucketPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), func(l *layout, data []byte) []byte {
		binary.LittleEndian.PutUint64(data[l.directory:], l.size-l.buckets) // the first bucket
		return data[l.buckets:l.records]
	})
	ExpectNoHit(t, s, boundsKey, nil)
}

func TestSlotPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), func(l *layout, data []byte) []byte {
		width := uint64(l.CellWidth)
		gap := format.RoundUp(l.size-l.records, width)
		binary.LittleEndian.PutUint64(data[l.directory+8:], gap/width) // the first slot
		return append(make([]byte, l.records+gap-l.size), data[l.records:l.overflow]...)
	})
	ExpectNoHit(t, s, boundsKey, nil)
}

func TestSlotJustAfterTheLast(t *testing.T) {
	v := craft(t, among(boundsKey, "value"), func(*layout, []byte) []byte { return nil }).current.Load()
	copy(v.Data[v.overflow:], boundsKey+"value") // over the copy of the checksums, which no lookup reads
	if size := SizeOf(v.quickValue(nil, []byte(boundsKey), v.Slots)); size != quick.Unsure {
		t.Errorf("got %d", size)
	}
}

func TestValuePastItsCell(t *testing.T) {
	p := among(boundsKey, "value")
	p["another"] = "four" // so that each cell has the length of its value
	s := craft(t, p, func(_ *layout, data []byte) []byte {
		data[bytes.Index(data, []byte(boundsKey))-1]++ // the length of a value that filled its cell
		return nil
	})
	ExpectNoHit(t, s, boundsKey, errs.ErrCorrupt)
}

// The quick paths take these limits on trust. The large counts wrap round to
// offsets that look sound.
func TestImpossibleLayouts(t *testing.T) {
	sound := header{Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4, KeyLen: 8, ValueLen: 4, CellWidth: 12}
	if _, ok := newLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *header){
		"no partition":          func(h *header) { h.Partitions = 0 },
		"partitions wrap":       func(h *header) { h.Partitions = 1 << 63 },
		"no filter":             func(h *header) { h.FilterWords = 0 },
		"filter wraps":          func(h *header) { h.FilterWords += 1 << 61 },
		"buckets wrap":          func(h *header) { h.Buckets = math.MaxUint64 },
		"cells wrap":            func(h *header) { h.Slots += 1 << 62 },
		"overflow wraps":        func(h *header) { h.OverflowBytes = math.MaxUint64 },
		"more keys than slots":  func(h *header) { h.Keys++ },
		"unknown scheme":        func(h *header) { h.Scheme = FKS + 1 },
		"empty cells":           func(h *header) { h.CellWidth = 0 },
		"no room for lengths":   func(h *header) { h.CellWidth, h.KeyLen, h.ValueLen = 1, cell.Varies, cell.Varies },
		"wide cells wrap":       func(h *header) { h.CellWidth, h.Slots = 1<<12, maxCount },
		"negative key length":   func(h *header) { h.KeyLen = cell.Varies - 1 },
		"negative value length": func(h *header) { h.ValueLen = cell.Varies - 1 },
		"key length wraps":      func(h *header) { h.KeyLen = math.MaxInt32 },
		"value length wraps":    func(h *header) { h.ValueLen = math.MaxInt32 },
	} {
		h := sound
		change(&h)
		if _, ok := newLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestImpossiblePackedLayouts(t *testing.T) {
	sound := header{
		Preamble: format.Preamble{Version: 2}, Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4,
		Packed: true, RecordBytes: 50, RecordRoom: 50,
	}
	if _, ok := newLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *header){
		"version 1":              func(h *header) { h.Version = 1 },
		"no bucket":              func(h *header) { h.Buckets = 0 },
		"uneven buckets":         func(h *header) { h.Buckets++ },
		"buckets wrap":           func(h *header) { h.Buckets = 2 << 32 },
		"records past the room":  func(h *header) { h.RecordBytes++ },
		"room wraps":             func(h *header) { h.RecordRoom = math.MaxUint64 },
		"tokens too narrow":      func(h *header) { h.TokenBits = tokens.MinBits - 1 },
		"tokens too wide":        func(h *header) { h.TokenBits = tokens.MaxBits + 1 },
		"shared, not compressed": func(h *header) { h.SharedBytes = 1 },
		"shared values wrap":     func(h *header) { h.TokenBits, h.SharedBytes = tokens.MinBits, math.MaxUint64 },
		"overflow":               func(h *header) { h.OverflowBytes = 1 },
	} {
		h := sound
		change(&h)
		if _, ok := newLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}

// One pair makes one bucket: a head of four bytes, two lengths, the key and the value.
func TestPackedBounds(t *testing.T) {
	forcePacked(t)
	for name, change := range map[string]func(l *layout, data []byte) []byte{
		"a bucket past the records": func(l *layout, data []byte) []byte {
			bucket := bytes.Clone(data[l.records:l.bodyEnd])
			for b := range l.Buckets + 1 {
				data[l.buckets+b] += byte(l.size - l.records)
			}
			return bucket
		},
		"a bucket that ends before it starts": func(l *layout, data []byte) []byte {
			for b := range l.Buckets + 1 {
				data[l.buckets+b] = byte(l.RecordBytes) - data[l.buckets+b]
			}
			return nil
		},
		"a head without slots":     func(l *layout, data []byte) []byte { data[l.records] = 0; return nil },
		"a head past its bucket":   func(l *layout, data []byte) []byte { data[l.records] = 20; return nil },
		"a record past its bucket": func(l *layout, data []byte) []byte { data[l.records+5]++; return nil },
		"a slot past its bucket": func(l *layout, data []byte) []byte {
			binary.LittleEndian.PutUint16(data[l.records+2:], uint16(l.size-l.records)<<4)
			return bytes.Clone(data[l.records+4 : l.bodyEnd])
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := craft(t, Pairs{boundsKey: "value"}, change)
			ExpectNoHit(t, s, boundsKey, errs.ErrCorrupt)
			WantErr(t, s.Verify(t.Context()), errs.ErrCorrupt)
		})
	}
}
func TestQuickKeys(t *testing.T) {
	CheckQuickKeys(t, quick.Unsure, func(key, value string) ([]byte, func([]byte) int) {
		v := craft(t, among(key, value), func(*layout, []byte) []byte { return nil }).current.Load()
		r, err := v.route([]byte(key), v.hasher.Sum([]byte(key)))
		Must(t, err)
		return v.Data, func(key []byte) int { return SizeOf(v.quickValue(nil, key, r.slot)) }
	})
}
