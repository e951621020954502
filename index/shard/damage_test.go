package shard

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

// flipped returns a copy of a shard with one bit of a key changed.
func flipped(data []byte) []byte {
	data = slices.Clone(data)
	data[bytes.Index(data, []byte("key-"))] ^= 1
	return data
}

func TestABadShardIsNamedAndNeverAMiss(t *testing.T) {
	pairs := versioned(1)
	manifest, shards := publish(t, t.TempDir(), "1", pairs, 4)
	bad, sound := shards[2], ReadFile(t, shards[2])
	for name, c := range map[string]struct {
		data []byte
		want error
		says string
	}{
		"missing":       {nil, fs.ErrNotExist, "shard 2 of 4"},
		"swapped":       {ReadFile(t, shards[1]), index.ErrCorrupt, "it is shard 1"},
		"another build": {ReadFile(t, split(t, t.TempDir(), versioned(2), 4, Of)[2]), index.ErrCorrupt, "another build"},
		"damaged":       {flipped(sound), index.ErrCorrupt, "checksum"},
		"cut short":     {sound[:len(sound)/2], index.ErrCorrupt, "cut short"},
		"empty":         {[]byte{}, index.ErrCorrupt, "not a static index"},
		"a table":       {ReadFile(t, buildFile(t, TempPath(t), pairs, &index.BuildOptions{Kind: index.KindTable})), index.ErrCorrupt, "not a static index"},
	} {
		t.Run(name, func(t *testing.T) {
			if WriteFile(t, bad, c.data); c.data == nil {
				Must(t, os.Remove(bad))
			}
			s := open(t, manifest, nil)
			check := func(err error) {
				t.Helper()
				WantErr(t, err, c.want)
				wantText(t, err, filepath.Join("1", "2.idx"))
				wantText(t, err, c.says)
			}
			keys := keysOf(pairs)
			for _, key := range keys[:30] {
				value, _, err := s.Get(key)
				if _, hasErr := s.Has(key); Of(key, 4) == 2 {
					check(err)
					check(hasErr)
				} else if string(value) != pairs[string(key)] {
					t.Fatalf("a sound shard gave %q, %v", value, err)
				}
			}
			next := 0
			check(s.GetMany(keys, func(i int, _ []byte) error {
				if next++; i != next-1 {
					t.Fatalf("GetMany passed over key %d", next-1)
				}
				return nil
			}))
			_, allErr := Contents(s)
			_, statsErr := s.Stats()
			for _, err := range []error{allErr, statsErr, s.Verify(t.Context())} {
				check(err)
			}
		})
	}
}

func TestVerifyListsEveryBadShardAndAFailureIsNotKept(t *testing.T) {
	manifest, shards := publish(t, t.TempDir(), "1", versioned(1), 4)
	first, last := ReadFile(t, shards[0]), ReadFile(t, shards[3])
	Must(t, os.Rename(shards[0], shards[3]))
	s := open(t, manifest, nil)
	err := s.Verify(t.Context())
	WantErr(t, err, fs.ErrNotExist)
	if c, ok := errors.AsType[*index.CorruptError](err); !ok || filepath.Base(c.Path) != "3.idx" {
		t.Errorf("got %v", err)
	}
	WriteFile(t, shards[0], first)
	WriteFile(t, shards[3], last)
	Expect(t, s, versioned(1))
}

func TestWriteManifestRefuses(t *testing.T) {
	dir, pairs := t.TempDir(), versioned(1)
	manifest, four := publish(t, dir, "four", pairs, 4)
	before := ReadFile(t, manifest)
	eight, sparse := split(t, dir+"/eight", pairs, 8, Of), split(t, dir+"/sparse", Numbered(130), 8, Of)
	unseeded := func(key []byte, n int) int { return int(xxhash.Sum64(key) % uint64(n)) }
	table := buildFile(t, dir+"/table", nil, &index.BuildOptions{Kind: index.KindTable})
	empty := buildFile(t, dir+"/empty", nil, nil)
	for name, c := range map[string]struct {
		shards []string
		says   string
	}{
		"out of order":         {[]string{four[0], four[2], four[1], four[3]}, "which belongs in shard 2"},
		"another rule":         {split(t, dir+"/other", pairs, 4, unseeded), "split by another rule"},
		"one too few":          {four[:3], "some are missing"},
		"the first half":       {four[:2], "split into 4 shards, not 2"},
		"half of small shards": {sparse[:4], "split into 8 shards, not 4"},
		"one alone":            {four[3:], "split into 4 shards, not 1"},
		"two counts":           {[]string{four[0], eight[5], four[2], four[3]}, "split into 8 shards, not 4"},
		"none":                 {nil, "from 1 to 16384"},
		"one twice":            {[]string{empty, empty}, "both shard 0 and shard 1"},
		"missing":              {[]string{dir + "/absent"}, "absent"},
		"damaged":              {[]string{four[0], WriteFile(t, dir+"/bad", flipped(ReadFile(t, four[1]))), four[2], four[3]}, "bad: damaged"},
		"a table":              {[]string{table}, "it is a table"},
		"outside":              {split(t, t.TempDir(), pairs, 1, Of), "outside the folder"},
		"itself":               {[]string{manifest}, "both the manifest and a shard"},
	} {
		t.Run(name, func(t *testing.T) { wantText(t, WriteManifest(t.Context(), manifest, c.shards), c.says) })
	}
	wantText(t, WriteManifest(t.Context(), table, four), "is a table")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	WantErr(t, WriteManifest(ctx, manifest, eight), context.Canceled)
	if left, _ := filepath.Glob(dir + "/.*"); !bytes.Equal(ReadFile(t, manifest), before) || len(left) > 0 {
		t.Errorf("the manifest has changed, or %q is left", left)
	}
}

func TestOpenRefuses(t *testing.T) {
	manifest, shards := publish(t, t.TempDir(), "1", versioned(1), 4)
	text := string(ReadFile(t, manifest))
	lines := strings.SplitAfter(text, "\n")
	edit := func(old, with string) string { return strings.Replace(text, old, with, 1) }
	cases := map[string]error{
		"": index.ErrNotIndex, `{"key": "hashidx-set"}`: index.ErrNotIndex, string(ReadFile(t, shards[0])): index.ErrKind,
		text + strings.Repeat(" ", 4<<20):          index.ErrTooLarge,
		edit(`"version": 1`, `"version": 2`):       index.ErrVersion,
		edit(`"version": 1,`, ""):                  index.ErrCorrupt,
		text[:len(text)/2]:                         index.ErrCorrupt,
		text + text:                                index.ErrCorrupt,
		edit(`"keys":`, `"keys":1`):                index.ErrCorrupt,
		edit(lines[1]+lines[2], lines[2]+lines[1]): index.ErrCorrupt,
		edit(lines[1]+lines[2], ""):                index.ErrCorrupt,
	}
	for _, name := range []string{"", ".", "../0.idx", "1/../../0.idx", "/0.idx", "//127.0.0.1/0.idx", "http://127.0.0.1/0.idx", `..\\0.idx`, "C:0.idx", `\u0000`, "1/1.idx"} {
		cases[edit("1/0.idx", name)] = index.ErrCorrupt
	}
	for data, want := range cases {
		if s, err := Open(WriteFile(t, manifest, []byte(data)), nil); s != nil || !errors.Is(err, want) || !strings.Contains(err.Error(), manifest) {
			t.Errorf("%.300q gave %v; want %v", data, err, want)
		}
	}
	_, err := Open(manifest, &index.Options{Access: 9})
	wantText(t, err, "unknown access")
}

func TestWriteManifestSyncsBeforeItPublishes(t *testing.T) {
	dir := t.TempDir()
	manifest, _ := publish(t, dir, "1", versioned(1), 2)
	before, shards := ReadFile(t, manifest), split(t, dir+"/2", versioned(2), 2, Of)
	for _, failing := range []intercept.Op{intercept.Write, intercept.Sync, intercept.Rename, intercept.SyncDir} {
		system := new(intercept.System)
		system.Set(func(c intercept.Call, do func() error) error {
			if c.Op == failing {
				return ErrInjected
			}
			return do()
		})
		WantErr(t, WriteManifest(intercept.NewContext(t.Context(), system), manifest, shards), ErrInjected)
		if published := !bytes.Equal(ReadFile(t, manifest), before); published != (failing == intercept.SyncDir) {
			t.Errorf("after a failed %s, published is %v", failing, published)
		}
	}
}
