package static

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

func TestPackedFilesAreSmallerThanCDB(t *testing.T) {
	for _, size := range []int{40, 200, 1000} {
		want := Pairs{}
		for i := range 5000 {
			want[strconv.Itoa(i)] = strings.Repeat("v", i*7919%(2*size))
		}
		s := StatsOf(t, openReader(t, buildFile(t, want, nil)))
		if extra := (s.FileBytes - s.KeyBytes - s.ValueBytes) / s.Keys; !s.Detail.Packed || extra >= 24 {
			t.Errorf("values of %d bytes take %d more; packed: %v", size, extra, s.Detail.Packed)
		}
	}
}

func TestKeysCraftedForOnePartitionGetCells(t *testing.T) {
	want, h := Pairs{}, (&format.Preamble{Version: 2}).Hasher(0)
	for i := 0; len(want) < 10_000; i++ {
		if key := strconv.Itoa(i); bits.LeadingZeros64(h.Sum([]byte(key))) >= 3 {
			want[key] = "v"
		}
	}
	r := openReader(t, buildFile(t, want, alwaysPack))
	if Expect(t, r, want); StatsOf(t, r).Detail.Packed {
		t.Error("it is packed")
	}
}

// A value holds a bucket with a record of the key, and one byte of the way is made
// to lead there. The block of that false record is sound.
func TestDamagedRouteDoesNotLeadIntoAValue(t *testing.T) {
	const key = "k"
	forged := "\x01\x00\x41\x00" + "\x01\x05" + key + "wrong"
	want := Pairs{key: strings.Repeat(forged, 1500)}
	// Fillers put sound blocks between the extents and the key's head.
	for i := range 100 {
		want[strconv.Itoa(i)] = strings.Repeat("f", 300)
	}
	good := ReadFile(t, buildFile(t, want, alwaysPack))
	s, err := fromBytes(good, nil)
	Must(t, err)
	v := s.current.Load()
	h, bucket, _ := v.buckets().route([]byte(key), v.hasher.Sum([]byte(key)))
	from, _, head, err := v.buckets().bucket(bucket)
	Must(t, err)
	next := format.RoundUp(from+1, blocks.Size)
	target := next + uint64(bytes.Index(good[next:], []byte(forged)))
	if from < v.At.Records+blocks.Size || target+4-from >= blocks.Size {
		t.Fatalf("the head is at %d and the forgery at %d", from, target)
	}
	for name, damage := range map[string]func(data []byte){
		"extent": func(data []byte) {
			binary.LittleEndian.PutUint16(data[v.ExtentAt(bucket):], uint16(target-v.At.Records))
		},
		"head": func(data []byte) {
			binary.LittleEndian.PutUint16(data[from+2+2*uint64(head.Index(h)):], uint16(target+4-from)<<4)
		},
	} {
		bad := bytes.Clone(good)
		damage(bad)
		trusting, err := fromBytes(bad, &Options{SkipChecksums: true})
		Must(t, err)
		if value, _, _ := trusting.Get([]byte(key)); string(value) != "wrong" {
			t.Fatalf("%s: the damage leads to %.20q", name, value)
		}
		s, err := fromBytes(bad, nil)
		Must(t, err)
		v := s.current.Load()
		for block := range v.Size / blocks.Size { // as other lookups would
			_ = v.check(max(block*blocks.Size, v.At.Directory), min((block+1)*blocks.Size, v.Body.To))
		}
		ExpectNoHit(t, s, key, errs.ErrCorrupt)
	}
}

// The rest of a page that was cut reads as zeros, without a fault.
func TestValueCutShortWhileMapped(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be cut")
	eachStatic(t, func(t *testing.T, opts *options) {
		if opts.Compress { // whose cut comes pages before the end
			SkipIfEmulated(t, NoFaultAddress)
		}
		want := Pairs{"the key": "the value"}
		path := buildFile(t, want, opts)
		r := openReader(t, path)
		Expect(t, r, want)
		Must(t, os.Truncate(path, int64(bytes.Index(ReadFile(t, path), []byte("value")))))
		ExpectNoHit(t, r, "the key", errs.ErrCorrupt)
	})
}

// A wrong draw sends a key to another bucket, where all is sound.
func TestDamagedDrawIsNoMiss(t *testing.T) {
	want := Ragged(10_000, 2)
	data := ReadFile(t, buildFile(t, want, nil))
	l := layoutOf(data)
	data[l.At.Directory+staticfile.PackedPartitionSize*(l.Partitions-1)]++
	s, err := fromBytes(data, nil)
	Must(t, err)
	CheckAnswers(t, s, want, "the last draw")
}
