package static

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/gather"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

func TestStaticOfEverySmallSize(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *options) {
		path := TempPath(t)
		for n := 0; n <= Scale(1100); n++ {
			want := Numbered(n)
			expectFile(t, buildAt(t, path, want, opts), want)
		}
	})
}

func TestStaticLayouts(t *testing.T) {
	long := strings.Repeat("x", 300)
	for name, c := range map[string]struct {
		pairs          Pairs
		width, outside int
	}{
		"shared lengths":      {Uniform(5000), 12, 0},
		"only an empty pair":  {Pairs{"": ""}, 1, 0},
		"tag bytes in keys":   {Pairs{"\xff\xff": "\xff", "\xff\x00": "\x00"}, 3, 0},
		"shared and too long": {Pairs{"a": long, "b": long, "c": long}, 3, 3},
		"just too long":       {Pairs{"a": long[:254], "b": long[:254]}, 3, 2},
		"a few long":          {Ragged(5000, 100), 14, 50},
		"all long":            {Ragged(5000, 1), 4, 5000},
	} {
		t.Run(name, func(t *testing.T) {
			r := openReader(t, buildFile(t, c.pairs, &options{FormatVersion: 1}))
			Expect(t, r, c.pairs)
			if s := StatsOf(t, r).Detail; s.CellBytes != c.width || s.OverflowKeys != int64(c.outside) {
				t.Errorf("cells of %d bytes and %d records outside; want %d and %d", s.CellBytes, s.OverflowKeys, c.width, c.outside)
			}
			eachStatic(t, func(t *testing.T, opts *options) {
				opts.Hash, opts.Seed = format.Universal, 9
				expectFile(t, buildFile(t, c.pairs, opts), c.pairs)
			})
		})
	}
}

func TestStaticShape(t *testing.T) {
	const n = 50_000
	compact := StatsOf(t, openReader(t, buildFile(t, Uniform(n), nil)))
	if extra := float64(compact.FileBytes)/n - 12; compact.Detail.BitsPerKey > 3.1 || extra > 2.5 || compact.Slots > n*1.02 {
		t.Errorf("compact: %.2f bits a key, %.2f bytes beyond the records, %d slots", compact.Detail.BitsPerKey, extra, compact.Slots)
	}
	fks := StatsOf(t, openReader(t, buildFile(t, Uniform(n), &options{Scheme: staticfile.FKS, FormatVersion: 1})))
	if fks.Slots < n*1.9 || fks.Slots > n*2.1 || fks.Detail.MeanDraws > 2 {
		t.Errorf("fks: %d slots, %.2f draws a bucket", fks.Slots, fks.Detail.MeanDraws)
	}
}

func TestStaticBytesAreReproducible(t *testing.T) {
	want := Ragged(Scale(200_000), 20)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	eachStatic(t, func(t *testing.T, opts *options) {
		first := ReadFile(t, buildFile(t, want, opts))
		for i, memory := range []int64{1 << 20, 5 << 20, 40 << 20} {
			runtime.GOMAXPROCS(1 + 2*i)
			keys := want.Keys()
			rand.New(rand.NewPCG(1, uint64(i))).Shuffle(len(keys), func(a, b int) { keys[a], keys[b] = keys[b], keys[a] })
			path := TempPath(t)
			opts.Memory, opts.OnDuplicate = memory, gather.KeepFirst
			Must(t, build(t.Context(), path, opts, func(add func(key, value []byte) error) error {
				for _, k := range keys {
					Must(t, add([]byte(k), []byte(want[k])))
				}
				for _, k := range keys[:i*len(keys)/2] { // dropped records leave no trace
					Must(t, add([]byte(k), []byte("dropped")))
				}
				return nil
			}))
			if !bytes.Equal(ReadFile(t, path), first) {
				t.Errorf("%d bytes of memory gave other bytes", memory)
			}
		}
	})
}

func TestCrowdedBucketIsRedrawn(t *testing.T) {
	want := CrowdedPairs()
	eachStatic(t, func(t *testing.T, opts *options) {
		r := openReader(t, buildFile(t, want, opts))
		Expect(t, r, want)
		v := r.current.Load()
		if v.Packed != (opts.FormatVersion == 2) || v.Packed && v.Data[v.At.Directory] == 0 || !v.Packed && (*staticfile.Partition)(v.Data[v.At.Directory:]).Draw() == 0 {
			t.Errorf("it did not redraw; packed: %v", v.Packed)
		}
	})
}

func TestHopelessHashIsAnError(t *testing.T) {
	err := build(t.Context(), TempPath(t), &options{ForcedHash: new(uint64(1))}, func(add func(key, value []byte) error) error {
		return errors.Join(add([]byte("a"), nil), add([]byte("b"), nil))
	})
	if err == nil || !strings.Contains(err.Error(), "no perfect hash") {
		t.Fatalf("got %v", err)
	}
}
