package index

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/bits"
	"os"
	"runtime/debug"
	"strconv"
	"strings"
	"testing"
)

func TestBuilderChoosesLayoutAndVersion(t *testing.T) {
	longKeys := pairs{}
	for i := range 500 {
		longKeys[fmt.Sprintf("%033d", i)] = "v"
	}
	for name, c := range map[string]struct {
		pairs   pairs
		opts    BuildOptions
		version int
		packed  bool
	}{
		"short":                {uniform(500), BuildOptions{}, 1, false},
		"a few long":           {ragged(500, 50), BuildOptions{}, 1, false},
		"varied":               {ragged(500, 2), BuildOptions{}, 2, true},
		"long keys":            {longKeys, BuildOptions{}, 2, false},
		"long keys, universal": {longKeys, BuildOptions{Hash: HashUniversal}, 1, false},
		"long keys, version 1": {longKeys, BuildOptions{FormatVersion: 1}, 1, false},
		"varied, version 1":    {ragged(500, 2), BuildOptions{FormatVersion: 1}, 1, false},
		"short, version 2":     {uniform(500), BuildOptions{FormatVersion: 2}, 2, false},
	} {
		r := openReader(t, buildFile(t, c.pairs, &c.opts))
		expect(t, r, c.pairs)
		if s := statsOf(t, r); s.FormatVersion != c.version || s.Static.Packed != c.packed {
			t.Errorf("%s: version %d; packed: %v", name, s.FormatVersion, s.Static.Packed)
		}
	}
}

// lengthsOfEverySize has keys and values on both sides of each limit in the code.
func lengthsOfEverySize() pairs {
	p := pairs{}
	for _, keyLen := range []int{1, 3, 4, 16, 17, 32, 33, 64, 65, 127, 128, 4096, 1 << 14, MaxKeySize} {
		for i, valueLen := range []int{0, 1, 127, 128, 255, 4090, 4096, 1 << 14, 70_000} {
			p[strings.Repeat(strconv.Itoa(i), keyLen)] = strings.Repeat(strconv.Itoa(keyLen%10), valueLen)
		}
	}
	return p
}

func TestQuickPathServesEveryLength(t *testing.T) {
	want := lengthsOfEverySize()
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		r := openReader(t, buildFile(t, want, opts))
		expect(t, r, want)
		defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
		buf := make([]byte, 70_000)
		for key, value := range want {
			if n := quickGetOf(r)(buf[:0], []byte(key)); n != len(value) || string(buf[:n]) != value {
				t.Fatalf("a key of %d bytes and a value of %d gave %d", len(key), len(value), n)
			}
		}
	})
}

func TestPackedFilesAreSmallerThanCDB(t *testing.T) {
	for _, size := range []int{40, 200, 1000} {
		want := pairs{}
		for i := range 5000 {
			want[strconv.Itoa(i)] = strings.Repeat("v", i*7919%(2*size))
		}
		s := statsOf(t, openReader(t, buildFile(t, want, nil)))
		if extra := (s.FileBytes - s.KeyBytes - s.ValueBytes) / s.Keys; !s.Static.Packed || extra >= 24 {
			t.Errorf("values of %d bytes take %d more; packed: %v", size, extra, s.Static.Packed)
		}
	}
}

func TestKeysCraftedForOnePartitionGetCells(t *testing.T) {
	forcePacked(t)
	want, h := pairs{}, (&preamble{Version: 2}).hasher(0)
	for i := 0; len(want) < 10_000; i++ {
		if key := strconv.Itoa(i); bits.LeadingZeros64(h.sum([]byte(key))) >= 3 {
			want[key] = "v"
		}
	}
	r := openReader(t, buildFile(t, want, nil))
	if expect(t, r, want); statsOf(t, r).Static.Packed {
		t.Error("it is packed")
	}
}

// A value holds a bucket with a record of the key, and one byte of the way is made
// to lead there. The block of that false record is sound.
func TestDamagedRouteDoesNotLeadIntoAValue(t *testing.T) {
	forcePacked(t)
	const key = "k"
	forged := "\x01\x00\x41\x00" + "\x01\x05" + key + "wrong"
	want := pairs{key: strings.Repeat(forged, 1500)}
	// Fillers put sound blocks between the extents and the key's head.
	for i := range 100 {
		want[strconv.Itoa(i)] = strings.Repeat("f", 300)
	}
	good := readFile(t, buildFile(t, want, nil))
	s, err := FromBytes(good, nil)
	must(t, err)
	v := s.current.Load()
	h, bucket := v.packedRoute([]byte(key), v.hasher.sum([]byte(key)))
	from, _, head, err := v.bucket(bucket)
	must(t, err)
	next := roundUp(from+1, blockSize)
	target := next + uint64(bytes.Index(good[next:], []byte(forged)))
	if from < v.records+blockSize || target+4-from >= blockSize {
		t.Fatalf("the head is at %d and the forgery at %d", from, target)
	}
	for name, damage := range map[string]func(data []byte){
		"extent": func(data []byte) { binary.LittleEndian.PutUint16(data[v.extentAt(bucket):], uint16(target-v.records)) },
		"head": func(data []byte) {
			binary.LittleEndian.PutUint16(data[from+2+2*uint64(head.Index(h)):], uint16(target+4-from)<<4)
		},
	} {
		bad := bytes.Clone(good)
		damage(bad)
		trusting, err := FromBytes(bad, &Options{SkipChecksums: true})
		must(t, err)
		if value, _, _ := trusting.Get([]byte(key)); string(value) != "wrong" {
			t.Fatalf("%s: the damage leads to %.20q", name, value)
		}
		s, err := FromBytes(bad, nil)
		must(t, err)
		v := s.current.Load()
		for block := range v.size / blockSize { // as other lookups would
			_ = v.check(max(block*blockSize, v.directory), min((block+1)*blockSize, v.bodyEnd))
		}
		expectNoHit(t, s, key, ErrCorrupt)
	}
}

func TestDamageFarIntoALongValue(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, pairs{"long": strings.Repeat("v", 5*blockSize) + "end"}, opts)
		data := readFile(t, path)
		data[bytes.Index(data, []byte("vend"))]++
		r := openReader(t, writeFile(t, path, data))
		for range 2 { // the first try checks the blocks before the damage
			expectNoHit(t, r, "long", ErrCorrupt)
		}
	})
}

// The rest of a page that was cut reads as zeros, without a fault.
func TestValueCutShortWhileMapped(t *testing.T) {
	skipOnWindows(t, "a mapped file cannot be cut")
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		want := pairs{"the key": "the value"}
		path := buildFile(t, want, opts)
		r := openReader(t, path)
		expect(t, r, want)
		must(t, os.Truncate(path, int64(bytes.Index(readFile(t, path), []byte("value")))))
		expectNoHit(t, r, "the key", ErrCorrupt)
	})
}

// A wrong draw sends a key to another bucket, where all is sound.
func TestDamagedDrawIsNoMiss(t *testing.T) {
	want := ragged(10_000, 2)
	data := readFile(t, buildFile(t, want, nil))
	l, _ := newStaticLayout(decodeHeader[staticHeader]((*rawHeader)(data)))
	data[l.directory+packedPartitionSize*(l.Partitions-1)]++
	s, err := FromBytes(data, nil)
	must(t, err)
	checkAnswers(t, s, want, "the last draw")
}

func TestVerifyChecksWhatLookupsDoNotNeed(t *testing.T) {
	good := readFile(t, buildFile(t, ragged(100, 1), nil))
	l, _ := newStaticLayout(decodeHeader[staticHeader]((*rawHeader)(good)))
	for says, at := range map[string]uint64{
		"disagrees with the extents": l.directory + 1,
		"disagree with the records":  l.resume + resumeSize,
		"does not reach its slot":    uint64(bytes.Index(good, []byte("key-57"))),
	} {
		bad := bytes.Clone(good)
		bad[at]++
		s, err := FromBytes(resealStatic(bad), nil)
		must(t, err)
		if err := s.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

// With its resume point gone too, the block after a lost one is reported as lost.
func TestSalvageWithoutResumePoints(t *testing.T) {
	want := ragged(100, 1)
	data := readFile(t, buildFile(t, want, nil))
	l, _ := newStaticLayout(decodeHeader[staticHeader]((*rawHeader)(data)))
	data[l.resume]++
	data[l.records+2*blockSize]++
	dst := tempPath(t)
	report, err := Salvage(t.Context(), writeFile(t, tempPath(t), data), dst)
	must(t, err)
	var lost int64
	for _, r := range report.Lost {
		lost += r.Bytes
	}
	if report.Keys == 0 || lost != int64(l.RecordBytes-2*blockSize) {
		t.Errorf("got %+v, of %d bytes", report, l.RecordBytes)
	}
	got, err := contents(openReader(t, dst))
	must(t, err)
	for key, value := range got {
		if want[key] != value {
			t.Errorf("%q has %q", key, value)
		}
	}
}
