package index

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

const goldenDir = "../testdata/golden"

type goldenStatic struct {
	pairs Pairs
	opts  BuildOptions
}

func goldenStatics() map[string]goldenStatic {
	all := map[string]goldenStatic{
		"v1-static-shared-lengths.idx":           {Uniform(300), BuildOptions{Seed: 7}},
		"v1-static-partitions.idx":               {Numbered(16384), BuildOptions{}},
		"v1-static-redrawn.idx":                  {CrowdedPairs(), BuildOptions{}},
		"v2-static-compressed-xxh64.idx":         {Catalogue(1000), BuildOptions{Compress: true}},
		"v2-static-compressed-fks-universal.idx": {Catalogue(1000), BuildOptions{Compress: true, Scheme: SchemeFKS, Hash: HashUniversal}},
		"v2-static-cells.idx":                    {GoldenPairs(), BuildOptions{}},
		"v2-static-partitions.idx":               {Numbered(2048), BuildOptions{Scheme: SchemeFKS}},
		"v2-static-redrawn.idx":                  {CrowdedPairs(), BuildOptions{Scheme: SchemeFKS}},
	}
	for _, scheme := range schemes {
		for _, family := range families {
			name := fmt.Sprintf("-static-%s-%s.idx", scheme, family)
			all["v1"+name] = goldenStatic{GoldenPairs(), BuildOptions{Scheme: scheme, Hash: family, FormatVersion: 1}}
			all["v2"+name] = goldenStatic{GoldenVariedPairs(), BuildOptions{Scheme: scheme, Hash: family}}
		}
	}
	return all
}

func TestGoldenStaticFromBytes(t *testing.T) {
	for name, g := range goldenStatics() {
		data := GoldenFile(t, filepath.Join(goldenDir, name), func(path string) { buildAt(t, path, g.pairs, &g.opts) })
		unmapped, err := FromReaderAt(bytes.NewReader(data), int64(len(data)), nil)
		Must(t, err)
		Expect(t, unmapped, g.pairs)
		for shift := range 2 { // at an even address and an odd one
			s, err := FromBytes(append(make([]byte, shift, len(data)+1), data...)[shift:], nil)
			Must(t, err)
			Expect(t, s, g.pairs)
			stats := StatsOf(t, s)
			if packed := name[1] == '2' && !strings.Contains(name, "cells"); stats.FormatVersion != int(name[1]-'0') || stats.Static.Packed != packed ||
				stats.Static.Compressed != g.opts.Compress {
				t.Errorf("%s has version %d; packed: %v", name, stats.FormatVersion, stats.Static.Packed)
			}
		}
	}
}

func TestEveryPlatformBuildsTheGoldenBytes(t *testing.T) {
	for name, g := range goldenStatics() {
		expectFile(t, filepath.Join(goldenDir, name), g.pairs)
		if !bytes.Equal(ReadFile(t, buildFile(t, g.pairs, &g.opts)), ReadFile(t, filepath.Join(goldenDir, name))) {
			t.Errorf("%s came out differently", name)
		}
	}
}
