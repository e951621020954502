package static

import (
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

func TestReloadUnderLoad(t *testing.T) {
	SkipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, Generation(0), nil)
	s := openReader(t, path)
	var keys [][]byte
	for k := range Generation(0) {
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
	var views []*view
	for g := 1; g <= 20; g++ {
		views = append(views, s.current.Load())
		buildAt(t, path, Generation(g), nil)
		for _, want := range []bool{true, false} {
			if changed, err := s.Reload(t.Context()); changed != want || err != nil {
				t.Errorf("Reload = %v, %v; want %v", changed, err, want)
			}
		}
	}
	stop.Store(true)
	wg.Wait()
	for _, v := range views {
		if !v.Pins.Freed() {
			t.Fatal("an old mapping was not released")
		}
	}

	bad := ReadFile(t, path)
	bad[len(bad)/2] ^= 1
	for want, data := range map[error][]byte{errs.ErrCorrupt: bad, errs.ErrNotIndex: []byte("text")} {
		Must(t, os.Rename(WriteFile(t, path+".new", data), path))
		_, err := s.Reload(t.Context())
		WantErr(t, err, want)
		Expect(t, s, Generation(20))
	}
}

func TestReloadBetweenPlainAndCompressed(t *testing.T) {
	SkipOnWindows(t, "an open file cannot be replaced")
	path := buildFile(t, Numbered(10), nil)
	s := openReader(t, path)
	for i, opts := range []*options{compress, compress, nil} {
		want := Catalogue(1000 + i)
		buildAt(t, path, want, opts)
		_, err := s.Reload(t.Context())
		Must(t, err)
		Expect(t, s, want)
	}
}

func TestReloadFollowsASymlink(t *testing.T) {
	SkipOnWindows(t, "symlinks need privileges")
	link := TempPath(t)
	Must(t, os.Symlink(buildFile(t, Generation(1), nil), link))
	s := openReader(t, link)
	Must(t, errors.Join(os.Remove(link), os.Symlink(buildFile(t, Generation(2), nil), link)))
	_, err := s.Reload(t.Context())
	Must(t, err)
	Expect(t, s, Generation(2))
}
