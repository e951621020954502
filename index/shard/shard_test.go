package shard

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestOf(t *testing.T) {
	// From Spark 4.1.2.
	for key, want := range map[string]int{"hashidx": 0, strings.Repeat("猫", 20): 2, "": 3} {
		if got := Of([]byte(key), 7); got != want {
			t.Errorf("Of(%q, 7) = %d; want %d", key, got, want)
		}
	}
	for _, key := range keysOf(Numbered(200)) {
		// Powers of two take another path.
		if of24 := Of(key, 24); of24%8 != Of(key, 8) || of24%3 != Of(key, 3) || Of(key, 1) != 0 || Of(key, math.MaxInt) < 0 {
			t.Fatalf("the shards of %q disagree", key)
		}
	}
	if Of(nil, 0) != -1 || Of(nil, -4) != -1 {
		t.Error("a key has a shard among none")
	}
}

func TestReadsAsOneIndex(t *testing.T) {
	large := Pairs{"empty": ""} // more than GetMany holds at once
	for i := range 12 {
		large[fmt.Sprint("large-", i)] = strings.Repeat(fmt.Sprint(i%10), 500_000)
	}
	for name, c := range map[string]struct {
		pairs  Pairs
		shards int
	}{
		"no keys": {Pairs{}, 3}, "empty shards": {Pairs{"": "", "a": "b"}, 5}, "one shard": {Numbered(100), 1},
		"many batches": {Ragged(3000, 7), 7}, "large values": {large, 2},
	} {
		t.Run(name, func(t *testing.T) {
			manifest, shards := publish(t, t.TempDir(), "a b", c.pairs, c.shards)
			for _, access := range []index.Access{index.AccessAuto, index.AccessRandom, index.AccessPreload} {
				s := open(t, manifest, &index.Options{Access: access})
				expectInOrder(t, s, c.pairs)
				Expect(t, s, c.pairs)
			}
			expectSums(t, open(t, manifest, nil), c.pairs, shards)
		})
	}
}

func expectInOrder(t *testing.T, s *Set, pairs Pairs) {
	t.Helper()
	var keys [][]byte
	for _, key := range keysOf(pairs) {
		keys = append(keys, key, []byte("absent"), key)
	}
	calls := 0
	Must(t, s.GetMany(keys, func(i int, value []byte) error {
		if want := calls/2*3 + calls%2*2; i != want || string(value) != pairs[string(keys[i])] {
			return fmt.Errorf("call %d is for key %d, with %.20q; want key %d", calls, i, value, want)
		}
		calls++
		return nil
	}))
	if calls != 2*len(pairs) {
		t.Fatalf("%d answers for %d keys", calls, 2*len(pairs))
	}
}

func expectSums(t *testing.T, s *Set, pairs Pairs, shards []string) {
	t.Helper()
	var fileBytes, dataBytes, records int64
	stats := StatsOf(t, s)
	for i, path := range shards {
		if want := (index.Region{Name: "a b/" + filepath.Base(path), Offset: fileBytes, Bytes: FileSize(t, path)}); stats.Regions[i] != want {
			t.Errorf("region %d is %v; want %v", i, stats.Regions[i], want)
		}
		fileBytes += FileSize(t, path)
	}
	for key, value := range pairs {
		dataBytes += int64(len(key) + len(value))
	}
	for _, count := range stats.RecordSizes {
		records += count
	}
	info, err := s.Info()
	Must(t, err)
	keys := int64(len(pairs))
	if want := (index.Info{Kind: index.KindStatic, FormatVersion: stats.FormatVersion, Keys: keys, FileBytes: fileBytes}); info != want ||
		stats.Keys != keys || records != keys || stats.FileBytes != fileBytes || stats.KeyBytes+stats.ValueBytes != dataBytes ||
		stats.Hash != index.HashXXH64 || stats.Static.Scheme != index.SchemeCompact || keys > 0 && stats.Static.MeanDraws < 1 {
		t.Errorf("got %+v and %+v", info, stats)
	}
}

func TestCallsEnd(t *testing.T) {
	pairs := versioned(1)
	manifest, _ := publish(t, t.TempDir(), "1", pairs, 4)
	s, keys := open(t, manifest, nil), keysOf(pairs)
	ignore := func(int, []byte) error { return nil }

	calls := 0
	WantErr(t, s.GetMany(keys, func(int, []byte) error { calls++; return index.ErrClosed }), index.ErrClosed)
	_, err := s.View(keys[0], func([]byte) error { calls++; return index.ErrClosed })
	if WantErr(t, err, index.ErrClosed); calls != 2 {
		t.Errorf("%d calls, though each failed", calls)
	}
	wantText(t, s.GetMany(keys, nil), "needs a function")
	dst := make([]byte, 0, 64)
	if n := testing.AllocsPerRun(10, func() { _, _, _ = s.GetAppend(dst, keys[0]) }); n > 0 {
		t.Errorf("GetAppend allocates %v times", n)
	}

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, _, getErr := s.GetContext(ctx, keys[0])
	_, reloadErr := s.Reload(ctx)
	for _, err := range []error{getErr, reloadErr, s.GetManyContext(ctx, keys, ignore), s.Verify(ctx)} {
		WantErr(t, err, context.Canceled)
	}

	// A loop outlives Close, even into shards that it has yet to open.
	s, calls = open(t, manifest, nil), 0
	for _, err := range s.All() {
		Must(t, errors.Join(err, s.Close()))
		calls++
	}
	if calls != len(pairs) || s.Len() != 0 {
		t.Errorf("the loop saw %d keys, and Len is %d", calls, s.Len())
	}
	for _, s := range []*Set{s, new(Set)} {
		_, _, getErr := s.Get(keys[0])
		_, hasErr := s.Has(keys[0])
		_, allErr := Contents(s)
		_, infoErr := s.Info()
		_, statsErr := s.Stats()
		_, reloadErr := s.Reload(t.Context())
		for _, err := range []error{getErr, hasErr, allErr, infoErr, statsErr, reloadErr, s.GetMany(keys, ignore), s.Verify(t.Context())} {
			WantErr(t, err, index.ErrClosed)
		}
	}
}

func TestReloadIsOneStep(t *testing.T) {
	dir := t.TempDir()
	var manifests [][]byte
	for version := range 2 {
		manifest, _ := publish(t, dir, fmt.Sprint(version), versioned(version), 3+version)
		manifests = append(manifests, ReadFile(t, manifest))
	}
	path := filepath.Join(dir, "set.json")
	s, keys := open(t, path, nil), keysOf(versioned(0))
	wantReload(t, s, false)

	var done atomic.Bool
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for i := 0; !done.Load(); i++ {
				versions := map[byte]int{}
				err := s.GetMany(keys, func(_ int, value []byte) error { versions[value[0]]++; return nil })
				_, found, getErr := s.Get(keys[i%len(keys)])
				if err != nil || getErr != nil || !found || versions['0'] != len(keys) && versions['1'] != len(keys) {
					t.Errorf("GetMany gave the versions %v and %v, and Get %v and %v", versions, err, found, getErr)
					return
				}
			}
		})
	}
	defer readers.Wait()
	defer done.Store(true)
	for i := range 10 {
		WriteFile(t, path, manifests[i%2])
		wantReload(t, s, true)
	}

	// A loop stays with the set that it began on.
	WriteFile(t, path, manifests[0])
	seen := Pairs{}
	for e, err := range s.All() {
		if Must(t, err); len(seen) == 0 {
			wantReload(t, s, true)
		}
		seen[string(e.Key)] = string(e.Value)
	}
	if !maps.Equal(seen, versioned(1)) {
		t.Error("a loop mixed two sets")
	}
	Expect(t, s, versioned(0))
}

func TestReloadKeepsTheOldSetUnlessTheNewIsSound(t *testing.T) {
	dir := t.TempDir()
	manifest, _ := publish(t, dir, "1", versioned(1), 4)
	s := open(t, manifest, nil)
	_, shards := publish(t, dir, "2", versioned(2), 4)
	sound := ReadFile(t, shards[2])

	WriteFile(t, shards[2], flipped(sound))
	_, err := s.Reload(t.Context())
	WantErr(t, err, index.ErrCorrupt)
	Must(t, os.Remove(shards[2]))
	_, err = s.Reload(t.Context())
	WantErr(t, err, os.ErrNotExist)
	Expect(t, s, versioned(1))

	WriteFile(t, shards[2], sound)
	wantReload(t, s, true)
	Expect(t, s, versioned(2))
}

func TestReloadKeepsShardsThatStayAndReopensThoseThatFailed(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be removed")
	pairs := versioned(1)
	manifest, shards := publish(t, t.TempDir(), "1", pairs, 3)
	sound := ReadFile(t, shards[0])
	WriteFile(t, shards[0], flipped(sound))
	s := open(t, manifest, nil)
	WantErr(t, s.Verify(t.Context()), index.ErrCorrupt)

	Must(t, os.Rename(WriteFile(t, shards[0]+".new", sound), shards[0]))
	Must(t, os.Remove(shards[1])) // which is open, and need not be opened again
	wantReload(t, s, true)
	wantReload(t, s, false)
	Expect(t, s, pairs)
}

func TestShardsStayWithTheirManifest(t *testing.T) {
	SkipOnWindows(t, "symlinks need a privilege")
	t.Chdir(t.TempDir())
	publish(t, "monday", "shards", versioned(1), 2)
	Must(t, os.Mkdir("tuesday", 0o777))
	Must(t, os.Mkdir("other-disk", 0o777))
	Must(t, os.Symlink("../other-disk", "tuesday/shards"))
	publish(t, "tuesday", "shards", versioned(2), 2)
	Must(t, os.Symlink("monday", "current"))
	s := open(t, "current/set.json", nil)

	Must(t, errors.Join(os.Remove("current"), os.Symlink("tuesday", "current")))
	t.Chdir(t.TempDir())
	Expect(t, s, versioned(1))
	wantReload(t, s, true)
	Expect(t, s, versioned(2))
}
