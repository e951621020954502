package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/hash"
)

func TestStaticOfEverySmallSize(t *testing.T) {
	skipSyncs(t)
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		path := tempPath(t)
		for n := 0; n <= scale(1100); n++ {
			want := numbered(n)
			expectFile(t, buildAt(t, path, want, opts), want)
		}
	})
}

func TestStaticLayouts(t *testing.T) {
	long := strings.Repeat("x", 300)
	for name, c := range map[string]struct {
		pairs          pairs
		width, outside int
	}{
		"shared lengths":      {uniform(5000), 12, 0},
		"only an empty pair":  {pairs{"": ""}, 1, 0},
		"tag bytes in keys":   {pairs{"\xff\xff": "\xff", "\xff\x00": "\x00"}, 3, 0},
		"shared and too long": {pairs{"a": long, "b": long, "c": long}, 3, 3},
		"just too long":       {pairs{"a": long[:254], "b": long[:254]}, 3, 2},
		"a few long":          {ragged(5000, 100), 14, 50},
		"all long":            {ragged(5000, 1), 4, 5000},
	} {
		t.Run(name, func(t *testing.T) {
			r := openReader(t, buildFile(t, c.pairs, &BuildOptions{FormatVersion: 1}))
			expect(t, r, c.pairs)
			if s := statsOf(t, r).Static; s.CellBytes != c.width || s.OverflowKeys != int64(c.outside) {
				t.Errorf("cells of %d bytes and %d records outside; want %d and %d", s.CellBytes, s.OverflowKeys, c.width, c.outside)
			}
			eachStatic(t, func(t *testing.T, opts *BuildOptions) {
				opts.Hash, opts.Seed = HashUniversal, 9
				expectFile(t, buildFile(t, c.pairs, opts), c.pairs)
			})
		})
	}
}

func TestStaticShape(t *testing.T) {
	const n = 50_000
	compact := statsOf(t, openReader(t, buildFile(t, uniform(n), nil)))
	if extra := float64(compact.FileBytes)/n - 12; compact.Static.BitsPerKey > 3.1 || extra > 2.5 || compact.Slots > n*1.02 {
		t.Errorf("compact: %.2f bits a key, %.2f bytes beyond the records, %d slots", compact.Static.BitsPerKey, extra, compact.Slots)
	}
	fks := statsOf(t, openReader(t, buildFile(t, uniform(n), &BuildOptions{Scheme: SchemeFKS, FormatVersion: 1})))
	if fks.Slots < n*1.9 || fks.Slots > n*2.1 || fks.Static.MeanDraws > 2 {
		t.Errorf("fks: %d slots, %.2f draws a bucket", fks.Slots, fks.Static.MeanDraws)
	}
}

func TestStaticBytesAreReproducible(t *testing.T) {
	want := ragged(scale(200_000), 20)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		first := readFile(t, buildFile(t, want, opts))
		for i, memory := range []int64{minMemory, 5 << 20, 40 << 20} {
			runtime.GOMAXPROCS(1 + 2*i)
			keys := want.keys()
			rand.New(rand.NewPCG(1, uint64(i))).Shuffle(len(keys), func(a, b int) { keys[a], keys[b] = keys[b], keys[a] })
			path := tempPath(t)
			opts.Memory, opts.OnDuplicate = memory, DuplicateFirst
			b, err := NewBuilder(path, opts)
			must(t, err)
			for _, k := range keys {
				must(t, b.Add([]byte(k), []byte(want[k])))
			}
			for _, k := range keys[:i*len(keys)/2] { // dropped records leave no trace
				must(t, b.Add([]byte(k), []byte("dropped")))
			}
			must(t, b.Finish(t.Context()))
			if !bytes.Equal(readFile(t, path), first) {
				t.Errorf("%d bytes of memory gave other bytes", memory)
			}
		}
	})
}

func TestDuplicatePolicies(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		// Enough lies between the two a's to spill.
		filler := numbered(scale(100_000))
		path := buildFile(t, pairs{"old": "file"}, nil)
		old := readFile(t, path)
		for _, policy := range policies {
			opts.OnDuplicate, opts.Memory = policy, minMemory
			b, err := NewBuilder(path, opts)
			must(t, err)
			must(t, errors.Join(b.Add([]byte("b"), []byte("2")), b.Add([]byte("a"), []byte("1"))))
			for k, v := range filler {
				must(t, b.Add([]byte(k), []byte(v)))
			}
			must(t, errors.Join(b.Add([]byte("a"), []byte("3")), b.Add([]byte("b"), []byte("2"))))
			err = b.Finish(t.Context())
			expectOnly(t, path)
			if policy == DuplicateFail {
				wantErr(t, err, ErrDuplicateKey)
				if d, _ := errors.AsType[*DuplicateKeyError](err); d == nil || string(d.Key) != "a" || d.First != 2 || d.Second != int64(len(filler)+3) {
					t.Fatalf("got %v", err)
				}
				if !bytes.Equal(readFile(t, path), old) {
					t.Fatal("the old file changed")
				}
				continue
			}
			must(t, err)
			want := numbered(len(filler))
			want["a"], want["b"] = map[DuplicatePolicy]string{DuplicateFirst: "1", DuplicateLast: "3"}[policy], "2"
			expectFile(t, path, want)
		}
	})
}

func TestOneKeyRepeatedPastTheBudget(t *testing.T) {
	path := tempPath(t)
	b, err := NewBuilder(path, &BuildOptions{OnDuplicate: DuplicateLast, Memory: minMemory})
	must(t, err)
	for i := range 100_000 {
		must(t, b.Add([]byte("k"), []byte(strconv.Itoa(i))))
	}
	must(t, b.Finish(t.Context()))
	expectFile(t, path, pairs{"k": "99999"})
}

func TestBuilderMovesToUniversal(t *testing.T) {
	want := colliding(8000) // more than one group may hold
	if keys := want.keys(); hash.XXH64([]byte(keys[0]), 0) != hash.XXH64([]byte(keys[1]), 0) {
		t.Fatal("the keys do not collide")
	}
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := want
		if opts.FormatVersion == 2 {
			want = collidingInVersion2(8000)
		}
		for _, policy := range policies[:2] {
			opts.OnDuplicate, opts.Memory = policy, minMemory
			r := openReader(t, buildFile(t, want, opts))
			expect(t, r, want)
			if got := statsOf(t, r).Hash; got != HashUniversal {
				t.Errorf("the hash is %s", got)
			}
		}
	})
}

// crowdedPairs fall in one bucket under the default seed, which anyone can know.
func crowdedPairs() pairs {
	want, h := pairs{}, hash.NewHybrid(0)
	for i := 0; len(want) < 300; i++ {
		if key := strconv.Itoa(i); bits.LeadingZeros64(h.Sum([]byte(key))) >= 10 {
			want[key] = "v"
		}
	}
	return want
}

func TestCrowdedBucketIsRedrawn(t *testing.T) {
	want := crowdedPairs()
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		r := openReader(t, buildFile(t, want, opts))
		expect(t, r, want)
		v := r.(*Static).current.Load()
		if v.Packed != (opts.FormatVersion == 2) || v.Packed && v.data[v.directory] == 0 || !v.Packed && v.partition(0).draw() == 0 {
			t.Errorf("it did not redraw; packed: %v", v.Packed)
		}
	})
}

func TestHopelessHashIsAnError(t *testing.T) {
	forceHash(t, 1)
	err := build(t.Context(), tempPath(t), nil, func(add func(key, value []byte) error) error {
		return errors.Join(add([]byte("a"), nil), add([]byte("b"), nil))
	})
	if err == nil || !strings.Contains(err.Error(), "no perfect hash") {
		t.Fatalf("got %v", err)
	}
}

func TestBuilderEnds(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, numbered(3), opts)
		canceled, cancel := context.WithCancel(t.Context())
		cancel()
		for _, end := range []func(*Builder){
			func(b *Builder) { must(t, b.Abort()) },
			func(b *Builder) { wantErr(t, b.Finish(canceled), context.Canceled) },
		} {
			b, err := NewBuilder(path, opts)
			must(t, err)
			must(t, b.Add([]byte("new"), nil))
			end(b)
			wantErr(t, b.Add(nil, nil), ErrClosed)
			wantErr(t, b.Finish(t.Context()), ErrClosed)
			must(t, b.Abort())
			expectOnly(t, path)
			expectFile(t, path, numbered(3))
		}
	})
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]BuildOptions{
		"unknown scheme": {Scheme: "chd"}, "unknown hash": {Hash: "md5"}, "unknown kind": {Kind: "tree"},
		"unknown duplicate": {OnDuplicate: "any"}, "below the least": {Memory: 5}, "for a table": {Capacity: 5},
		"for a static": {Kind: KindTable, Scheme: SchemeFKS}, "negative": {Kind: KindTable, Capacity: -1},
		"unknown format version 3": {FormatVersion: 3}, "only version 1": {Kind: KindTable, FormatVersion: 2},
	} {
		if _, err := NewBuilder(tempPath(t), &opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", opts, err, want)
		}
	}
}

func TestRebuildUnderAReader(t *testing.T) {
	skipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, numbered(1000), nil)
	r := openReader(t, path)
	buildAt(t, path, uniform(10), nil)
	expect(t, r, numbered(1000))
	expectFile(t, path, uniform(10))
}

func generation(g int) pairs {
	p := pairs{}
	for i := range 100 {
		p[strconv.Itoa(i)] = fmt.Sprint("generation ", g)
	}
	return p
}

func TestReloadUnderLoad(t *testing.T) {
	skipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, generation(0), nil)
	s := openReader(t, path).(*Static)
	var keys [][]byte
	for k := range generation(0) {
		keys = append(keys, []byte(k))
	}
	var stop atomic.Bool
	var wg sync.WaitGroup
	for range 2 {
		wg.Go(func() {
			for !stop.Load() {
				seen := map[string]int{}
				err := s.GetMany(keys, func(_ int, value []byte) error { seen[string(value)]++; return nil })
				if _, found, getErr := s.Get(keys[0]); err != nil || getErr != nil || !found || len(seen) != 1 {
					t.Errorf("saw %v, with errors %v and %v", seen, err, getErr)
					return
				}
			}
		})
	}
	var views []*staticView
	for g := 1; g <= 20; g++ {
		views = append(views, s.current.Load())
		buildAt(t, path, generation(g), nil)
		for _, want := range []bool{true, false} {
			if changed, err := s.Reload(t.Context()); changed != want || err != nil {
				t.Errorf("Reload = %v, %v; want %v", changed, err, want)
			}
		}
	}
	stop.Store(true)
	wg.Wait()
	for _, v := range views {
		if !v.pins.Freed() {
			t.Fatal("an old mapping was not released")
		}
	}

	bad := readFile(t, path)
	bad[len(bad)/2] ^= 1
	for want, data := range map[error][]byte{ErrCorrupt: bad, ErrNotIndex: []byte("text")} {
		must(t, os.Rename(writeFile(t, path+".new", data), path))
		_, err := s.Reload(t.Context())
		wantErr(t, err, want)
		expect(t, s, generation(20))
	}
}

func TestReloadFollowsASymlink(t *testing.T) {
	skipOnWindows(t, "symlinks need privileges")
	link := tempPath(t)
	must(t, os.Symlink(buildFile(t, generation(1), nil), link))
	s := openReader(t, link).(*Static)
	must(t, errors.Join(os.Remove(link), os.Symlink(buildFile(t, generation(2), nil), link)))
	_, err := s.Reload(t.Context())
	must(t, err)
	expect(t, s, generation(2))
}
