package static

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

var compress = &options{Compress: true}

func noise(rng *rand.ChaCha8, n int) string {
	b := make([]byte, n)
	_, _ = rng.Read(b) // never fails
	return string(b)
}

func TestTextShrinks(t *testing.T) {
	want := Catalogue(20_000)
	r := openReader(t, buildFile(t, want, compress))
	Expect(t, r, want)
	if s, plain := StatsOf(t, r), FileSize(t, buildFile(t, want, nil)); !s.Detail.Compressed || s.FileBytes > plain*4/10 {
		t.Errorf("%d bytes became %d", plain, s.FileBytes)
	}
}

func TestSharedValuesAreStoredOnce(t *testing.T) {
	rng, want := rand.NewChaCha8([32]byte{}), Pairs{}
	for i := range 300 {
		value := noise(rng, 5000)
		for j := range 2 + i%5 {
			want[fmt.Sprint(i, "/", j)] = value
		}
	}
	path := buildFile(t, want, compress)
	expectFile(t, path, want)
	data := ReadFile(t, path)
	for key, value := range want {
		if n := bytes.Count(data, []byte(value)); n != 1 {
			t.Fatalf("the value of %s is there %d times", key, n)
		}
	}
}

func TestWhatDoesNotShrinkStaysPlain(t *testing.T) {
	rng := rand.NewChaCha8([32]byte{})
	ids, images, someText := Pairs{}, Pairs{}, Pairs{}
	for i := range 20_000 {
		ids[noise(rng, 16)] = noise(rng, 32)
		someText[noise(rng, 8)] = "the same start" + noise(rng, 2+i%2) // less than a packed bucket costs
	}
	for i := range 100 {
		images[strconv.Itoa(i)] = noise(rng, 10_000+100*i)
	}
	for name, want := range map[string]Pairs{"ids": ids, "images": images, "a little text": someText, "few": Catalogue(10), "none": nil} {
		path := buildFile(t, want, compress)
		if expectFile(t, path, want); FileSize(t, path) > FileSize(t, buildFile(t, want, nil)) {
			t.Errorf("%s grew to %d bytes", name, FileSize(t, path))
		}
	}
}

func TestAnyBytesComeBack(t *testing.T) {
	rng, want := rand.NewChaCha8([32]byte{}), Catalogue(5000)
	maps.Copy(want, LengthsOfEverySize())
	maps.Copy(want, Pairs{noise(rng, maxKeySize): noise(rng, 3<<20), "": "", "zeros": string(make([]byte, 3<<20))})
	for c := range 256 {
		want[string([]byte{byte(c)})] = string([]byte{byte(c)})
	}
	r := openReader(t, buildFile(t, want, compress))
	if Expect(t, r, want); !StatsOf(t, r).Detail.Compressed {
		t.Error("it is not compressed")
	}
}

func TestDamageToTokensOrSharedValues(t *testing.T) {
	want := Catalogue(2000)
	for i := range 10 {
		want[fmt.Sprint("long ", i)] = noise(rand.NewChaCha8([32]byte{}), 3*blocks.Size)
	}
	good := ReadFile(t, buildFile(t, want, compress))
	l := layoutOf(good)
	var places []uint64
	for at := l.At.Tokens; at < l.At.Shared+l.SharedBytes; at += 1009 {
		places = append(places, at)
	}
	for at := l.At.Shared; at < l.At.Shared+l.SharedBytes; at += sharedSize(good[at:]) { // the short values too
		places = append(places, at+1+sharedSize(good[at:])/2)
	}
	for _, at := range places {
		bad := bytes.Clone(good)
		bad[at] ^= 1
		s, err := fromBytes(bad, nil)
		Must(t, err)
		CheckAnswers(t, s, want, fmt.Sprint("byte ", at))
		WantErr(t, s.Verify(t.Context()), errs.ErrCorrupt)
	}
}

func TestSalvageOfACompressedFile(t *testing.T) {
	want := Catalogue(1500)
	path := buildFile(t, want, compress)
	good, where, v := ReadFile(t, path), extents(t, path, want), openReader(t, path).current.Load()
	shared := map[string]report.Region{}
	for key := range want {
		stored, _, err := v.find([]byte(key), v.hasher.Sum([]byte(key)))
		Must(t, err)
		if offset, ok := tokens.SharedNumber(stored); ok {
			size, n := binary.Uvarint(good[v.At.Shared+offset:])
			shared[key] = report.Region{Offset: int64(v.At.Shared + offset), Bytes: int64(size) + int64(n)}
		}
	}
	if len(shared) == 0 || len(shared) == len(want) {
		t.Fatalf("%d values are shared", len(shared))
	}
	for at := 0; at < len(good); at += blocks.Size {
		bad, dst := bytes.Clone(good), TempPath(t)
		for i := at; i < min(at+blocks.Size, len(bad)); i++ {
			bad[i] ^= 0x55
		}
		result, err := salvage(t.Context(), WriteFile(t, TempPath(t), bad), dst)
		Must(t, err)
		left, damage := maps.Clone(want), report.Region{Offset: int64(at), Bytes: blocks.Size}
		maps.DeleteFunc(left, func(key, _ string) bool { return Overlap(where[key], damage) || Overlap(shared[key], damage) })
		if expectFile(t, dst, left); (len(left) == len(want)) != (result.Lost == nil) {
			t.Fatalf("the block at %d cost %d keys, and the report is %+v", at, len(want)-len(left), result)
		}
	}
}

func TestSalvageWithBothCopiesOfSomeTokensLost(t *testing.T) {
	want := Catalogue(1500)
	data := ReadFile(t, buildFile(t, want, compress))
	l, dst := layoutOf(data), TempPath(t)
	data[l.At.Tokens+300*tokens.EntrySize]++
	data[l.At.Overflow+300*tokens.EntrySize]++
	result, err := salvage(t.Context(), WriteFile(t, TempPath(t), data), dst)
	Must(t, err)
	got, err := Contents(openReader(t, dst))
	Must(t, err)
	maps.DeleteFunc(got, func(key, value string) bool { return want[key] == value })
	if len(got) > 0 || result.Keys == int64(len(want)) || !slices.ContainsFunc(result.Lost, func(r report.Region) bool { return r.Name == "tokens" }) {
		t.Errorf("%d pairs are wrong, and the report is %+v", len(got), result)
	}
}

func TestSalvageWithBothCopiesOfTheChecksumsDamaged(t *testing.T) {
	want := Catalogue(1500)
	good := ReadFile(t, buildFile(t, want, compress))
	l, dst := layoutOf(good), TempPath(t)
	if l.SharedBytes == 0 {
		t.Fatal("no value is shared")
	}
	ofShared, other := l.Body.SumOffset(l.At.Shared/blocks.Size), l.Body.SumOffset(l.At.Directory/blocks.Size)
	for _, at := range [][2]uint64{{ofShared, other}, {other, ofShared}} {
		data := bytes.Clone(good)
		data[format.HeaderSize+at[0]]++
		data[l.Body.To+at[1]]++
		_, err := salvage(t.Context(), WriteFile(t, TempPath(t), data), dst)
		Must(t, err)
		r := openReader(t, dst)
		Expect(t, r, want)
		Must(t, r.Close())
	}
}

// A few bytes of tokens could otherwise claim any amount of memory.
func TestDecodingStopsAtTheLimit(t *testing.T) {
	want := Catalogue(1500)
	want["long"] = strings.Repeat("long ", 20_000)
	v := openReader(t, buildFile(t, want, compress)).current.Load()
	stored, _, err := v.find([]byte("long"), v.hasher.Sum([]byte("long")))
	Must(t, err)
	var buf []byte
	WantErr(t, v.decoder().entry(&mapped.Entry{Key: stored}, &buf), errs.ErrCorrupt)
	if cap(buf) > 0 {
		t.Errorf("a key of %d bytes was given %d", len(want["long"]), cap(buf))
	}
}

func TestAMissInTheFilterNeedsNoTokens(t *testing.T) {
	data := ReadFile(t, buildFile(t, Catalogue(1500), compress))
	data[layoutOf(data).At.Shared-blocks.Size/2]++
	s, err := fromBytes(data, nil)
	Must(t, err)
	if _, found, err := s.Get([]byte("absent")); found || err != nil {
		t.Errorf("got %v, %v", found, err)
	}
}
