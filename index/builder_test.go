package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/hash"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestMain(m *testing.M) { Main(m, map[string]func([]string) error{"build": runBuilds}) }

func TestBuilderChoosesLayoutAndVersion(t *testing.T) {
	longKeys := Pairs{}
	for i := range 500 {
		longKeys[fmt.Sprintf("%033d", i)] = "v"
	}
	for name, c := range map[string]struct {
		pairs   Pairs
		opts    BuildOptions
		version int
		packed  bool
	}{
		"short":                   {Uniform(500), BuildOptions{}, 1, false},
		"a few long":              {Ragged(500, 50), BuildOptions{}, 1, false},
		"varied":                  {Ragged(500, 2), BuildOptions{}, 2, true},
		"long keys":               {longKeys, BuildOptions{}, 2, false},
		"long keys, universal":    {longKeys, BuildOptions{Hash: HashUniversal}, 1, false},
		"long keys, version 1":    {longKeys, BuildOptions{FormatVersion: 1}, 1, false},
		"varied, version 1":       {Ragged(500, 2), BuildOptions{FormatVersion: 1}, 1, false},
		"short, not compressible": {Uniform(500), BuildOptions{Compress: true}, 2, false},
		"short, version 2":        {Uniform(500), BuildOptions{FormatVersion: 2}, 2, false},
	} {
		r := openReader(t, buildFile(t, c.pairs, &c.opts))
		Expect(t, r, c.pairs)
		if s := StatsOf(t, r); s.FormatVersion != c.version || s.Static.Packed != c.packed {
			t.Errorf("%s: version %d; packed: %v", name, s.FormatVersion, s.Static.Packed)
		}
	}
}

func TestDuplicatePolicies(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		// More than the memory budget lies between the two a's, so the builder spills.
		filler := Numbered(Scale(20_000))
		for key, value := range filler {
			filler[key] = value + strings.Repeat(" ", 3*minMemory/2/len(filler))
		}
		path := buildFile(t, Pairs{"old": "file"}, nil)
		old := ReadFile(t, path)
		for _, policy := range policies {
			opts.OnDuplicate, opts.Memory = policy, minMemory
			b, err := NewBuilder(path, opts)
			Must(t, err)
			Must(t, errors.Join(b.Add([]byte("b"), []byte("2")), b.Add([]byte("a"), []byte("1"))))
			for k, v := range filler {
				Must(t, b.Add([]byte(k), []byte(v)))
			}
			Must(t, errors.Join(b.Add([]byte("a"), []byte("3")), b.Add([]byte("b"), []byte("2"))))
			err = b.Finish(t.Context())
			ExpectOnly(t, path)
			if policy == DuplicateFail {
				WantErr(t, err, ErrDuplicateKey)
				if d, _ := errors.AsType[*DuplicateKeyError](err); d == nil || string(d.Key) != "a" || d.First != 2 || d.Second != int64(len(filler)+3) {
					t.Fatalf("got %v", err)
				}
				if !bytes.Equal(ReadFile(t, path), old) {
					t.Fatal("the old file changed")
				}
				continue
			}
			Must(t, err)
			want := maps.Clone(filler)
			want["a"], want["b"] = map[DuplicatePolicy]string{DuplicateFirst: "1", DuplicateLast: "3"}[policy], "2"
			if policy == DuplicateJoin {
				want["a"], want["b"] = "1\n3", "2\n2"
			}
			expectFile(t, path, want)
		}
	})
}

func TestOneKeyRepeatedPastTheBudget(t *testing.T) {
	path := TempPath(t)
	b, err := NewBuilder(path, &BuildOptions{OnDuplicate: DuplicateLast, Memory: minMemory})
	Must(t, err)
	for i := range 100_000 {
		Must(t, b.Add([]byte("k"), []byte(strconv.Itoa(i))))
	}
	Must(t, b.Finish(t.Context()))
	expectFile(t, path, Pairs{"k": "99999"})
}

func TestBuilderMovesToUniversal(t *testing.T) {
	want := Colliding(8000) // more than one group may hold
	if keys := want.Keys(); hash.XXH64([]byte(keys[0]), 0) != hash.XXH64([]byte(keys[1]), 0) {
		t.Fatal("the keys do not collide")
	}
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := want
		if opts.FormatVersion == 2 {
			want = CollidingInVersion2(8000)
		}
		for _, policy := range policies[:2] {
			opts.OnDuplicate, opts.Memory = policy, minMemory
			r := openReader(t, buildFile(t, want, opts))
			Expect(t, r, want)
			if got := StatsOf(t, r).Hash; got != HashUniversal {
				t.Errorf("the hash is %s", got)
			}
		}
	})
}

func TestBuilderEnds(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Numbered(3), opts)
		canceled, cancel := context.WithCancel(t.Context())
		cancel()
		for _, end := range []func(*Builder){
			func(b *Builder) { Must(t, b.Abort()) },
			func(b *Builder) { WantErr(t, b.Finish(canceled), context.Canceled) },
		} {
			b, err := NewBuilder(path, opts)
			Must(t, err)
			Must(t, b.Add([]byte("new"), nil))
			end(b)
			WantErr(t, b.Add(nil, nil), ErrClosed)
			WantErr(t, b.Finish(t.Context()), ErrClosed)
			Must(t, b.Abort())
			ExpectOnly(t, path)
			expectFile(t, path, Numbered(3))
		}
	})
}

func TestBadOptions(t *testing.T) {
	for want, opts := range map[string]BuildOptions{
		"unknown scheme": {Scheme: "chd"}, "unknown hash": {Hash: "md5"}, "unknown kind": {Kind: "tree"},
		"unknown duplicate": {OnDuplicate: "any"}, "below the least": {Memory: 5}, "for a table": {Capacity: 5},
		"for a static": {Kind: KindTable, Scheme: SchemeFKS}, "negative": {Kind: KindTable, Capacity: -1},
		"unknown format version 3": {FormatVersion: 3}, "built in version 1": {Kind: KindTable, FormatVersion: 2},
		"compression is for a static": {Kind: KindTable, Compress: true}, "compression needs format version 2": {FormatVersion: 1, Compress: true},
	} {
		if _, err := NewBuilder(TempPath(t), &opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", opts, err, want)
		}
	}
}

func TestRebuildUnderAReader(t *testing.T) {
	SkipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, Numbered(1000), nil)
	r := openReader(t, path)
	buildAt(t, path, Uniform(10), nil)
	Expect(t, r, Numbered(1000))
	expectFile(t, path, Uniform(10))
}

func TestBuilderSparesATableThatGainedAWriter(t *testing.T) {
	path := buildFile(t, Numbered(3), &BuildOptions{Kind: KindTable})
	b, err := NewBuilder(path, nil)
	Must(t, err)
	table, err := OpenTable(path, nil)
	Must(t, err)
	if err := b.Finish(t.Context()); err == nil {
		t.Error("the table was replaced")
	}
	Must(t, table.Close())
	expectFile(t, path, Numbered(3))
}

func TestEachFileOperationOfABuildFailsInTurn(t *testing.T) {
	want := Ragged(1000, 1) // enough to spill
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		opts.Memory = minMemory
		FailEachCallOn(t, intercept.Of(opts), func(arm func(bool), failed func() intercept.Op) {
			path := buildFile(t, Numbered(3), Unsynced(&BuildOptions{}))
			arm(true)
			err := build(t.Context(), path, opts, PairsSource(want))
			arm(false)
			if err != nil {
				WantErr(t, err, ErrInjected)
			}
			if err == nil || failed() == intercept.SyncDir {
				expectFile(t, path, want)
			} else {
				expectFile(t, path, Numbered(3))
			}
			ExpectOnly(t, path)
		})
	})
}

func runBuilds(args []string) error {
	ExitWithParent()
	system := new(intercept.System)
	system.Set(func(c intercept.Call, do func() error) error {
		fmt.Println(c.Op)
		return do()
	})
	opts := intercept.With(BuildOptions{}, system)
	for g := 1; ; g++ {
		if err := build(Background, args[0], &opts, PairsSource(Generation(g))); err != nil {
			return err
		}
	}
}

func TestKilledBuildLeavesAWholeIndex(t *testing.T) {
	path := buildFile(t, Generation(0), nil)
	for round := range Scale(50) {
		c := StartChild(t, "build", path)
		for range 1 + round*7%50 { // the kill comes during that system call, or soon after
			c.Line()
		}
		c.Kill()
		r := openReader(t, path)
		value, _, err := r.Get([]byte("0"))
		Must(t, err)
		var g int
		_, err = fmt.Sscanf(string(value), "generation %d", &g)
		Must(t, err)
		Expect(t, r, Generation(g))
		Must(t, r.Close())
	}
	ExpectOnly(t, buildAt(t, path, nil, nil)) // the next build clears up
}
