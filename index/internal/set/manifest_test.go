package set

import (
	"errors"
	"net/url"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/static"
)

// golden is a set of version 1, which every later release must read.
const golden = "testdata/elements.json"

func TestGolden(t *testing.T) {
	s, err := OpenLocal(golden, static.Options{})
	Must(t, err)
	defer func() { Must(t, s.Close()) }()
	Must(t, s.Verify(t.Context()))
	if value, _, err := s.GetAppend(nil, []byte("Fe")); string(value) != "Iron" {
		t.Errorf("got %q, %v", value, err)
	}
}

// WriteManifest would refuse these shards, but another program may write a manifest.
func TestVerifyFindsAKeyInTheWrongShard(t *testing.T) {
	m, err := ParseManifest(golden, ReadFile(t, golden))
	Must(t, err)
	slices.Reverse(m.Shards)
	dir := t.TempDir()
	for _, shard := range m.Shards {
		WriteFile(t, filepath.Join(dir, shard.Name), ReadFile(t, "testdata/"+shard.Name))
	}
	data, err := encodeManifest(m.Shards)
	Must(t, err)
	s, err := OpenLocal(WriteFile(t, dir+"/set.json", data), static.Options{})
	Must(t, err)
	defer func() { Must(t, s.Close()) }()
	err = s.Verify(t.Context())
	if WantErr(t, err, errs.ErrCorrupt); strings.Count(err.Error(), "which belongs in shard") != 2 {
		t.Errorf("got %v", err)
	}
}

// Two bytes of JSON can stand for a whole Entry.
func TestTooManyShardsAreRefusedBeforeTheyTakeMemory(t *testing.T) {
	data := []byte(magic + `,"version":1,"shards":[{}` + strings.Repeat(",{}", 400_000) + "]}")
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err := ParseManifest("m", data)
	runtime.ReadMemStats(&after)
	if WantErr(t, err, errs.ErrCorrupt); after.TotalAlloc-before.TotalAlloc > 4*MaxManifestBytes {
		t.Errorf("a manifest of %d bytes took %d", len(data), after.TotalAlloc-before.TotalAlloc)
	}
}

func FuzzManifest(f *testing.F) {
	f.Add(ReadFile(f, golden))
	f.Add([]byte(magic + `,"version":1,"shards":[{"name":"a/../b","bytes":1e3,"keys":-1},null]}`))
	f.Add([]byte(format.Magic))
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := ParseManifest("m", data)
		if err != nil {
			known := []error{errs.ErrNotIndex, errs.ErrKind, errs.ErrVersion, errs.ErrTooLarge, errs.ErrCorrupt}
			if !slices.ContainsFunc(known, func(want error) bool { return errors.Is(err, want) }) {
				t.Fatalf("an error of no kind: %v", err)
			}
			return
		}
		base := &url.URL{Scheme: "https", Host: "example.com", Path: "/folder/m"}
		for _, s := range m.Shards {
			u := base.ResolveReference(&url.URL{Path: s.Name})
			if u.Host != base.Host || u.Path != "/folder/"+s.Name || filepath.Join("folder", s.Name) != filepath.FromSlash("folder/"+s.Name) {
				t.Fatalf("%q leaves the folder", s.Name)
			}
		}
		data, err = encodeManifest(m.Shards)
		Must(t, err)
		if again, err := ParseManifest("m", data); err != nil || !slices.Equal(again.Shards, m.Shards) || m.info().Keys < 0 {
			t.Fatalf("it does not survive being written: %v", err)
		}
	})
}
