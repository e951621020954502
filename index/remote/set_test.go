//go:build !wasm

package remote

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/shard"
)

const setShards = 4

// setSite serves a folder to those who have its token, and notes what they ask for.
type setSite struct {
	dir, url string

	mu    sync.Mutex
	asked []string
	hold  func(*http.Request) // if set, runs before each reply for a shard
}

func newSetSite(t *testing.T) *setSite {
	s := &setSite{dir: t.TempDir()}
	files := http.StripPrefix("/a b", http.FileServer(http.Dir(s.dir)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.RawQuery != "token=SECRET%2F" || r.Header.Get("X-Mine") != "yes" {
			t.Errorf("a request for %v lacks the query or the header", r.URL)
		}
		s.mu.Lock()
		s.asked = append(s.asked, path.Base(r.URL.Path))
		hold := s.hold
		if s.mu.Unlock(); hold != nil && path.Ext(r.URL.Path) == ".idx" {
			hold(r)
		}
		files.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	s.url = server.URL + "/a%20b/set.json?token=SECRET%2F"
	return s
}

// publish makes a set of the same keys for each version, under names that a URL must escape.
func (s *setSite) publish(t *testing.T, version, valueSize int) (pairs Pairs, keys [][]byte, paths []string) {
	pairs = Pairs{}
	for i := range 200 {
		key := fmt.Sprint("key-", i)
		pairs[key], keys = fmt.Sprintf("%d %0*d", version, valueSize, i), append(keys, []byte(key))
	}
	for i := range setShards {
		paths = append(paths, filepath.Join(s.dir, fmt.Sprintf("%d#%%2e-%d.idx", version, i)))
		b, err := index.NewBuilder(paths[i], Unsynced(new(index.BuildOptions)))
		Must(t, err)
		for _, key := range keys {
			if shard.Of(key, setShards) == i {
				Must(t, b.Add(key, []byte(pairs[string(key)])))
			}
		}
		Must(t, b.Finish(t.Context()))
	}
	Must(t, shard.WriteManifest(UnsyncedContext(t), filepath.Join(s.dir, "set.json"), paths))
	return pairs, keys, paths
}

func (s *setSite) tryOpen(t *testing.T, cacheBytes int64) (*shard.Set, error) {
	return OpenSet(t.Context(), s.url, &Options{Header: http.Header{"X-Mine": {"yes"}}, CacheBytes: cacheBytes})
}

func (s *setSite) open(t *testing.T, cacheBytes int64) *shard.Set {
	set, err := s.tryOpen(t, cacheBytes)
	Must(t, err)
	t.Cleanup(func() { Must(t, set.Close()) })
	return set
}

// requests returns the files that were asked for since it was last called.
func (s *setSite) requests() (asked []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	asked, s.asked = s.asked, nil
	return asked
}

func (s *setSite) setHold(hold func(*http.Request)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hold = hold
}

func TestSet(t *testing.T) {
	site := newSetSite(t)
	pairs, keys, paths := site.publish(t, 1, 10)
	s := site.open(t, 0)
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			if value, _, err := s.Get(keys[0]); string(value) != pairs["key-0"] {
				t.Errorf("got %q, %v", value, err)
			}
		})
	}
	callers.Wait()
	if got, want := site.requests(), []string{"set.json", filepath.Base(paths[shard.Of(keys[0], setShards)])}; !slices.Equal(got, want) {
		t.Errorf("opening and one key took %q; want %q", got, want)
	}
	Expect(t, s, pairs)

	// The manifest may be uploaded before a shard.
	next, _, paths := site.publish(t, 2, 10)
	Must(t, os.Rename(paths[1], paths[1]+".part"))
	_, err := s.Reload(t.Context())
	WantErr(t, err, fs.ErrNotExist)
	Expect(t, s, pairs)
	Must(t, os.Rename(paths[1]+".part", paths[1]))
	for _, want := range []bool{true, false} {
		if changed, err := s.Reload(t.Context()); changed != want || err != nil {
			t.Fatalf("Reload = %v, %v; want %v", changed, err, want)
		}
	}
	Expect(t, s, next)
}

func TestSetNamesABadShard(t *testing.T) {
	site := newSetSite(t)
	_, _, old := site.publish(t, 1, 10)
	_, keys, paths := site.publish(t, 2, 10)
	Must(t, os.Remove(paths[0]))
	WriteFile(t, paths[1], ReadFile(t, old[1]))
	WriteFile(t, paths[2], ReadFile(t, paths[3]))
	WriteFile(t, paths[3], []byte("<html>Please sign in</html>"))
	s := site.open(t, 0)
	for _, key := range keys[:30] {
		i := shard.Of(key, setShards)
		_, _, err := s.Get(key)
		WantErr(t, err, [...]error{fs.ErrNotExist, ErrChanged, index.ErrCorrupt, index.ErrCorrupt}[i])
		if wantText(t, err, fmt.Sprintf("-%d.idx", i)); strings.Contains(err.Error(), "SECRET") {
			t.Fatal(err)
		}
	}

	WriteFile(t, site.dir+"/set.json", make([]byte, 4<<20+1))
	_, err := site.tryOpen(t, 0)
	WantErr(t, err, index.ErrTooLarge)
	_, err = site.tryOpen(t, 1)
	wantText(t, err, "below the least")
}

func TestSetSharesOneCache(t *testing.T) {
	site := newSetSite(t)
	_, keys, _ := site.publish(t, 1, 4000) // 200 KB a shard
	for cacheBytes, fits := range map[int64]bool{400 << 10: false, 4 << 20: true} {
		s := site.open(t, cacheBytes)
		for range 2 {
			site.requests()
			Must(t, s.GetMany(keys, func(int, []byte) error { return nil }))
		}
		if again := len(site.requests()); fits != (again == 0) {
			t.Errorf("with a cache of %d bytes, the same keys took %d more requests", cacheBytes, again)
		}
	}
}

// No shard answers until all have been asked, so this would hang if they were asked in turn.
func TestSetAsksShardsSideBySide(t *testing.T) {
	site := newSetSite(t)
	pairs, keys, _ := site.publish(t, 1, 10)
	var all sync.WaitGroup
	all.Add(setShards)
	site.setHold(func(*http.Request) { all.Done(); all.Wait() })
	next := 0
	Must(t, site.open(t, 0).GetMany(keys, func(i int, value []byte) error {
		if next++; i != next-1 || string(value) != pairs[string(keys[i])] {
			return fmt.Errorf("answer %d is %q, for key %d", next-1, value, i)
		}
		return nil
	}))
	if next != len(keys) {
		t.Errorf("%d answers", next)
	}
}

func TestStalledSetEndsWithAContextOrClose(t *testing.T) {
	site := newSetSite(t)
	_, keys, _ := site.publish(t, 1, 10)
	s := site.open(t, 0)
	arrived := make(chan struct{}, 100)
	site.setHold(func(r *http.Request) { arrived <- struct{}{}; <-r.Context().Done() })

	ctx, cancel := context.WithCancel(t.Context())
	first, second := make(chan error), make(chan error)
	go func() { _, _, err := s.GetContext(ctx, keys[0]); first <- err }()
	<-arrived
	go func() { _, _, err := s.Get(keys[0]); second <- err }()
	cancel()
	WantErr(t, <-first, context.Canceled)
	<-arrived // the second caller does not share the first's fate
	Must(t, s.Close())
	WantErr(t, <-second, index.ErrClosed)
}

// Each request of a call in turn is the one that gets no reply.
func TestACallOnASetEndsWithItsContextAtAnyRequest(t *testing.T) {
	published := newSetSite(t)
	_, keys, paths := published.publish(t, 1, 2000)
	damaged := ReadFile(t, paths[setShards-1])
	damaged[len(format.Magic)+20]++ // so that opening it looks for the copy of the header
	WriteFile(t, paths[setShards-1], damaged)
	files := http.FileServer(http.Dir(published.dir))

	for name, call := range map[string]func(context.Context, *shard.Set) error{
		"Verify": func(ctx context.Context, s *shard.Set) error { return s.Verify(ctx) },
		"GetManyContext": func(ctx context.Context, s *shard.Set) error {
			return s.GetManyContext(ctx, keys, func(int, []byte) error { return nil })
		},
	} {
		simulateAs(t, name, nil, func(t *testing.T, net *network, s *site) {
			for served := int64(1); ; served++ {
				var requests atomic.Int64
				s.setFault(func(w http.ResponseWriter, r *http.Request) bool {
					if requests.Add(1) > served {
						return stall(w, r)
					}
					files.ServeHTTP(w, r)
					return true
				})
				set, err := OpenSet(t.Context(), s.URL+"/set.json", &Options{Client: net.client})
				Must(t, err)
				t.Cleanup(func() { Must(t, set.Close()) })
				ctx, cancel := context.WithCancel(t.Context())
				result := later(func() error { return call(ctx, set) })
				cancel()
				if err := ended(t, result); requests.Load() <= served {
					WantErr(t, err, index.ErrCorrupt)
					return
				} else if !errors.Is(err, index.ErrCorrupt) {
					WantErr(t, err, context.Canceled)
				}
			}
		})
	}
}

func TestACallbackMayReloadOrCloseASetBesideReaders(t *testing.T) {
	site := newSetSite(t)
	old, keys, _ := site.publish(t, 1, 1000)
	s := site.open(t, 64<<10)
	Must(t, s.Verify(t.Context()))
	now, _, _ := site.publish(t, 2, 1000)
	together(t, 4, func(caller int) (err error) {
		for round := 0; err == nil; round++ {
			var want Pairs
			err = s.GetMany(keys[:20], func(i int, value []byte) (err error) {
				if i == 0 {
					want = map[byte]Pairs{'1': old, '2': now}[value[0]]
				}
				switch {
				case string(value) != want[string(keys[i])]:
					err = fmt.Errorf("key %d gave %.20q", i, value)
				case i == 5 && caller < 2:
					_, err = s.Reload(t.Context())
				case i == 10 && caller == 0 && round == 3:
					err = s.Close()
				}
				return err
			})
		}
		if errors.Is(err, index.ErrClosed) {
			return nil
		}
		return errors.Join(err, s.Close())
	})
}
