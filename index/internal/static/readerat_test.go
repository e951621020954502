package static

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

type readerFunc func(p []byte, offset int64) (int, error)

func (f readerFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

func fromReaderAt(t *testing.T, size int, r io.ReaderAt) *Index {
	t.Helper()
	s := new(Index)
	Must(t, s.OpenReaderAt(t.Context(), r, int64(size), Options{CacheBytes: 64 << 20}))
	return s
}

// A cache on the way may keep the start of a file for longer than the rest.
func TestAnOldHeaderDoesNotVouchForNewChecksums(t *testing.T) {
	edition := func(value string) []byte {
		p := Pairs{}
		for i := range 2000 {
			p[strconv.Itoa(i)] = strings.Repeat(value, 30+i%100)
		}
		return ReadFile(t, buildFile(t, p, nil))
	}
	old, now := edition("o"), edition("n")
	s := fromReaderAt(t, len(old), readerFunc(func(p []byte, offset int64) (int, error) {
		if offset == 0 {
			return bytes.NewReader(old).ReadAt(p, 0)
		}
		return bytes.NewReader(now).ReadAt(p, offset)
	}))
	for i := range 100 {
		if value, found, err := s.Get([]byte(strconv.Itoa(i))); err != nil {
			WantErr(t, err, errs.ErrCorrupt)
		} else if !found || value[0] != 'o' {
			t.Fatalf("key %d gave %.5q, %v", i, value, found)
		}
	}
}

func TestFetchingTakesTheCopyOfDamagedChecksums(t *testing.T) {
	want := Catalogue(1500)
	data := ReadFile(t, buildFile(t, want, nil))
	l := layoutOf(data)
	data[format.HeaderSize+l.Body.SumOffset(l.At.Records/blocks.Size)]++
	s, failed := fromReaderAt(t, len(data), bytes.NewReader(data)), 0
	for key := range want {
		if value, _, err := s.Get([]byte(key)); err != nil || string(value) != want[key] {
			failed++
		}
	}
	if failed > 1 { // which finds the damage
		t.Errorf("%d lookups failed", failed)
	}
}

// A scan meets shared values in no order.
func TestAScanKeepsTheSharedValues(t *testing.T) {
	rng, want := rand.NewChaCha8([32]byte{}), Pairs{}
	for i := range 400 {
		value := noise(rng, 60_000)
		for j := range 5 {
			want[fmt.Sprint(i, "/", j)] = value
		}
	}
	data, fetched := ReadFile(t, buildFile(t, want, &options{Compress: true, Memory: 64 << 20})), 0
	s := fromReaderAt(t, len(data), readerFunc(func(p []byte, offset int64) (int, error) {
		fetched += len(p)
		return bytes.NewReader(data).ReadAt(p, offset)
	}))
	for e, err := range s.All() {
		if Must(t, err); string(e.Value) != want[string(e.Key)] {
			t.Fatalf("%s has the wrong value", e.Key)
		}
	}
	if fetched > 3*len(data) { // reads ahead from random places overlap
		t.Errorf("%d bytes were fetched of a file of %d", fetched, len(data))
	}
}

// A bucket of the largest values is more than one read may take.
func TestVerifyReadsABucketByRecords(t *testing.T) {
	const size = scanBudget // or the cache would have it all
	data := ReadFile(t, buildFile(t, Pairs{"a": strings.Repeat("a", size), "7": strings.Repeat("7", size)}, nil))
	longest := 0
	s := fromReaderAt(t, len(data), readerFunc(func(p []byte, offset int64) (int, error) {
		longest = max(longest, len(p))
		return bytes.NewReader(data).ReadAt(p, offset)
	}))
	v := s.current.Load()
	_, a, errA := v.buckets().route([]byte("a"), v.hasher.Sum([]byte("a")))
	_, b, errB := v.buckets().route([]byte("7"), v.hasher.Sum([]byte("7")))
	if Must(t, errors.Join(errA, errB, s.Verify(t.Context()))); a != b || longest > size*3/2 {
		t.Errorf("buckets %d and %d took a read of %d bytes", a, b, longest)
	}
}

// The header claims a gigabyte of buckets, but the reader has none of them.
func TestStatsAllocatesOnlyForBucketsThatCame(t *testing.T) {
	h := layoutOf(ReadFile(t, buildFile(t, Uniform(10), nil))).Header
	h.Buckets = 1 << 30
	l, _ := staticfile.NewLayout(h)
	header := format.Encode(h)
	s := new(Index)
	Must(t, s.OpenReaderAt(t.Context(), readerFunc(func(p []byte, offset int64) (int, error) {
		if offset > 0 {
			return 0, ErrInjected
		}
		copy(p, header[:])
		return len(p), nil
	}), int64(l.Size), Options{CacheBytes: 64 << 20}))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := s.Stats()
	runtime.ReadMemStats(&after)
	if WantErr(t, err, ErrInjected); after.TotalAlloc-before.TotalAlloc > 1<<28 {
		t.Errorf("%d bytes were allocated", after.TotalAlloc-before.TotalAlloc)
	}
}
