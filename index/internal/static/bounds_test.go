package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// A quick path recovers from faults, so a wild read would pass unseen. These tests
// put plausible bytes where that read would land, and look for them in the answer.

const boundsKey = "the key"

// among returns a pair and enough others of its size to put the records in cells.
func among(key, value string) pairs {
	p := pairs{key: value}
	for i := range 100 {
		p[fmt.Sprintf("%0*d", len(key), i)] = value
	}
	return p
}

// craft builds a static index, lets change alter it, and opens it with every
// checksum right. What change returns lies just after the index in memory.
func craft(t *testing.T, p pairs, change func(l *staticLayout, data []byte) (after []byte)) *Static {
	t.Helper()
	data := readFile(t, buildFile(t, p, nil))
	l, _ := newStaticLayout(decodeHeader[staticHeader]((*rawHeader)(data)))
	after := change(&l, data)
	// With SkipChecksums every block counts as checked, even past the end.
	s, err := FromBytes(append(resealStatic(data), after...)[:l.size], &Options{SkipChecksums: true})
	must(t, err)
	if v := s.current.Load(); v.quick.inCells == alwaysPack || v.Packed != alwaysPack {
		t.Fatal("the index has another layout")
	}
	return s
}

// expectNoHit asks for a key by each quick path.
func expectNoHit(t *testing.T, r Reader, key string, want error) {
	t.Helper()
	value, found, err := r.Get([]byte(key))
	if found {
		t.Errorf("Get(%q) gave %q", key, value)
	}
	manyErr := r.GetMany([][]byte{[]byte(key)}, func(_ int, value []byte) error {
		t.Errorf("GetMany(%q) gave %q", key, value)
		return nil
	})
	wantErr(t, err, want)
	wantErr(t, manyErr, want)
}

func TestBucketPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), func(l *staticLayout, data []byte) []byte {
		binary.LittleEndian.PutUint64(data[l.directory:], l.size-l.buckets) // the first bucket
		return data[l.buckets:l.records]
	})
	expectNoHit(t, s, boundsKey, nil)
}

func TestSlotPastTheEnd(t *testing.T) {
	s := craft(t, among(boundsKey, "value"), func(l *staticLayout, data []byte) []byte {
		width := uint64(l.CellWidth)
		gap := roundUp(l.size-l.records, width)
		binary.LittleEndian.PutUint64(data[l.directory+8:], gap/width) // the first slot
		return append(make([]byte, l.records+gap-l.size), data[l.records:l.overflow]...)
	})
	expectNoHit(t, s, boundsKey, nil)
}

func TestSlotJustAfterTheLast(t *testing.T) {
	v := craft(t, among(boundsKey, "value"), func(*staticLayout, []byte) []byte { return nil }).current.Load()
	copy(v.data[v.overflow:], boundsKey+"value") // over the copy of the checksums, which no lookup reads
	if _, size := v.quickValue(nil, []byte(boundsKey), v.Slots); size != quickUnsure {
		t.Errorf("got %d", size)
	}
}

func TestValuePastItsCell(t *testing.T) {
	p := among(boundsKey, "value")
	p["another"] = "four" // so that each cell has the length of its value
	s := craft(t, p, func(_ *staticLayout, data []byte) []byte {
		data[bytes.Index(data, []byte(boundsKey))-1]++ // the length of a value that filled its cell
		return nil
	})
	expectNoHit(t, s, boundsKey, ErrCorrupt)
}

// oneRecord holds a pair in memory, for each kind. It returns the bytes, and what
// the quick path makes of any key that is led to that record.
var oneRecord = map[string]func(t *testing.T, key, value string) (data []byte, sizeOf func(key []byte) int){
	"static": func(t *testing.T, key, value string) ([]byte, func([]byte) int) {
		v := craft(t, among(key, value), func(*staticLayout, []byte) []byte { return nil }).current.Load()
		slot := v.slot(v.route([]byte(key), v.hasher.sum([]byte(key))))
		return v.data, func(key []byte) int { _, size := v.quickValue(nil, key, slot); return size }
	},
	"table": func(_ *testing.T, key, value string) ([]byte, func([]byte) int) {
		c := coreWith(key, value)
		return c.log.Bytes, func(key []byte) int { _, size := c.quickValue(nil, key, c.slots.At(0)); return size }
	},
}

// coreWith returns an unchecked core with one record, in slot 0, and room after it.
func coreWith(key, value string) *core {
	c := &core{slots: make(probe.Slots, 1)}
	c.slots.Set(probe.Cursor{}, 0)
	c.log.Bytes = append(record.Append(nil, record.Put, []byte(key), []byte(value)), make([]byte, 300)...)
	return c
}

// The comparison runs for the length of the caller's key, so it alone would pass
// a key that stops short or runs on into the value.
func TestQuickKeyHasTheStoredLength(t *testing.T) {
	for kind, hold := range oneRecord {
		_, sizeOf := hold(t, boundsKey, "value")
		for key, want := range map[string]int{boundsKey: 5, boundsKey[:6]: quickUnsure, boundsKey + "v": quickUnsure} {
			if size := sizeOf([]byte(key)); size != want {
				t.Errorf("%s: %q gave %d, want %d", kind, key, size, want)
			}
		}
	}
}

// cpu.Equal reads four bytes from each end, and so on both sides of a shorter key.
// A key that is a slice of its own record would match there too, and no other would.
func TestQuickKeyHasFourBytes(t *testing.T) {
	for kind, want := range map[string]int{"static": quickUnsure, "table": len("value")} {
		data, sizeOf := oneRecord[kind](t, "key", "value")
		before, _, _ := bytes.Cut(data, []byte("keyvalue"))
		if own, other := sizeOf(data[len(before):][:3]), sizeOf([]byte("a key")[2:]); own != want || other != want {
			t.Errorf("%s: got %d and %d", kind, own, other)
		}
	}
}

// A length of two bytes moves the key on by one. If it were read as one byte, a key
// that repeats the byte before it would still match.
func TestQuickLengthsOfEverySize(t *testing.T) {
	for _, keyLen := range []int{0, 1, 3, 4, 31, 32, 4095, 4096, MaxKeySize} {
		for _, valueLen := range []int{0, 5, 127, 128, record.Long - 33, record.Long - 32, 1<<14 - 1, 1 << 14, 1 << 21} {
			key, value := strings.Repeat("\x01", keyLen), strings.Repeat("v", valueLen)
			c, dst := coreWith(key, value), make([]byte, valueLen)
			if _, size := c.quickValue(dst[:0], []byte(key), c.slots.At(0)); size != valueLen || string(dst) != value {
				t.Errorf("a key of %d bytes and a value of %d gave %d", keyLen, valueLen, size)
			}
		}
	}
}

func TestRecordPastTheLog(t *testing.T) {
	for keyLen, valueLen := range map[int]int{3: 5, 31: 127, 32: 128, 40: record.Long} {
		key := strings.Repeat("k", keyLen)
		c := coreWith(key, strings.Repeat("v", valueLen))
		whole := record.Size(keyLen, valueLen)
		for end, want := range map[int]int{whole: valueLen, whole - 1: quickUnsure, 0: quickUnsure} {
			c.log.Bytes = c.log.Bytes[:end]
			if _, size := c.quickValue(nil, []byte(key), c.slots.At(0)); size != want {
				t.Errorf("a log of %d bytes gave %d, want %d", end, size, want)
			}
		}
	}
}

// The CRC reads in strides, and here the page after the last record would fault.
func TestRecordEndsWithTheFile(t *testing.T) {
	table, path := newTable(t, nil)
	page := uint64(os.Getpagesize())
	room := int(page-table.current.Load().logOffset%page) - record.Size(len(boundsKey), 1)
	filler := room
	for record.Size(0, filler) > room {
		filler--
	}
	want := pairs{"": strings.Repeat("f", filler), boundsKey: "v"}
	putAll(t, table, want)
	must(t, table.Close())
	if size := fileSize(t, path); uint64(size)%page != 0 {
		t.Fatalf("the file has %d bytes", size)
	}
	expectFile(t, path, want)
}

func TestValueStaysInsideDst(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := uniform(1000)
		r := openReader(t, buildFile(t, want, opts))
		expect(t, r, want) // which checks the blocks, as the quick path needs
		for _, key := range want.keys()[:10] {
			for end := 2; end <= 2+len(want[key]); end++ {
				buf := bytes.Repeat([]byte("#"), 16)
				got, _, err := r.GetAppend(buf[:2:end], []byte(key))
				if string(got) != "##"+want[key] || err != nil || strings.Trim(string(buf[end:]), "#") != "" {
					t.Fatalf("a capacity of %d gave %q, %v and left %q", end, got, err, buf)
				}
			}
		}
	})
}

// The quick paths take these limits on trust. The large counts wrap round to
// offsets that look sound.
func TestImpossibleLayouts(t *testing.T) {
	sound := staticHeader{Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4, KeyLen: 8, ValueLen: 4, CellWidth: 12}
	if _, ok := newStaticLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *staticHeader){
		"no partition":          func(h *staticHeader) { h.Partitions = 0 },
		"partitions wrap":       func(h *staticHeader) { h.Partitions = 1 << 63 },
		"no filter":             func(h *staticHeader) { h.FilterWords = 0 },
		"filter wraps":          func(h *staticHeader) { h.FilterWords += 1 << 61 },
		"buckets wrap":          func(h *staticHeader) { h.Buckets = math.MaxUint64 },
		"cells wrap":            func(h *staticHeader) { h.Slots += 1 << 62 },
		"overflow wraps":        func(h *staticHeader) { h.OverflowBytes = math.MaxUint64 },
		"more keys than slots":  func(h *staticHeader) { h.Keys++ },
		"unknown scheme":        func(h *staticHeader) { h.Scheme = uint8(len(schemes)) },
		"empty cells":           func(h *staticHeader) { h.CellWidth = 0 },
		"no room for lengths":   func(h *staticHeader) { h.CellWidth, h.KeyLen, h.ValueLen = 1, cell.Varies, cell.Varies },
		"wide cells wrap":       func(h *staticHeader) { h.CellWidth, h.Slots = 1<<12, maxCount },
		"negative key length":   func(h *staticHeader) { h.KeyLen = cell.Varies - 1 },
		"negative value length": func(h *staticHeader) { h.ValueLen = cell.Varies - 1 },
		"key length wraps":      func(h *staticHeader) { h.KeyLen = math.MaxInt32 },
		"value length wraps":    func(h *staticHeader) { h.ValueLen = math.MaxInt32 },
	} {
		h := sound
		change(&h)
		if _, ok := newStaticLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestImpossiblePackedLayouts(t *testing.T) {
	sound := staticHeader{
		Preamble: preamble{Version: 2}, Keys: 4, Partitions: 2, FilterWords: 2, Buckets: 4, Slots: 4,
		Packed: true, RecordBytes: 50, RecordRoom: 50,
	}
	if _, ok := newStaticLayout(sound); !ok {
		t.Fatal("the sound header is refused")
	}
	for name, change := range map[string]func(h *staticHeader){
		"version 1":             func(h *staticHeader) { h.Preamble.Version = 1 },
		"no bucket":             func(h *staticHeader) { h.Buckets = 0 },
		"uneven buckets":        func(h *staticHeader) { h.Buckets++ },
		"buckets wrap":          func(h *staticHeader) { h.Buckets = 2 << 32 },
		"records past the room": func(h *staticHeader) { h.RecordBytes++ },
		"room wraps":            func(h *staticHeader) { h.RecordRoom = math.MaxUint64 },
		"overflow":              func(h *staticHeader) { h.OverflowBytes = 1 },
	} {
		h := sound
		change(&h)
		if _, ok := newStaticLayout(h); ok {
			t.Errorf("%s: accepted", name)
		}
	}
}

// One pair makes one bucket: a head of four bytes, two lengths, the key and the value.
func TestPackedBounds(t *testing.T) {
	forcePacked(t)
	for name, change := range map[string]func(l *staticLayout, data []byte) []byte{
		"a bucket past the records": func(l *staticLayout, data []byte) []byte {
			bucket := bytes.Clone(data[l.records:l.bodyEnd])
			for b := range l.Buckets + 1 {
				data[l.buckets+b] += byte(l.size - l.records)
			}
			return bucket
		},
		"a bucket that ends before it starts": func(l *staticLayout, data []byte) []byte {
			for b := range l.Buckets + 1 {
				data[l.buckets+b] = byte(l.RecordBytes) - data[l.buckets+b]
			}
			return nil
		},
		"a head without slots":     func(l *staticLayout, data []byte) []byte { data[l.records] = 0; return nil },
		"a head past its bucket":   func(l *staticLayout, data []byte) []byte { data[l.records] = 20; return nil },
		"a record past its bucket": func(l *staticLayout, data []byte) []byte { data[l.records+5]++; return nil },
		"a slot past its bucket": func(l *staticLayout, data []byte) []byte {
			binary.LittleEndian.PutUint16(data[l.records+2:], uint16(l.size-l.records)<<4)
			return bytes.Clone(data[l.records+4 : l.bodyEnd])
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := craft(t, pairs{boundsKey: "value"}, change)
			expectNoHit(t, s, boundsKey, ErrCorrupt)
			wantErr(t, s.Verify(t.Context()), ErrCorrupt)
		})
	}
}
