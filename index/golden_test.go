package index

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Golden files are never rewritten: they stand for files that users have.
var addGolden = flag.Bool("add-golden", false, "write the golden files that are missing")

const goldenDir = "../testdata/golden"

// goldenPairs has keys for each path of the hashes, records in cells and out of
// them, and one long enough for a table to give its lengths a CRC.
func goldenPairs() pairs {
	p := pairs{"": "the empty key", "empty": "", "\x00\t\n\xff": "\xff", "long": strings.Repeat("0123456789", 500)}
	for i := range 200 {
		p[fmt.Sprintf("%d", i)] = fmt.Sprint("value ", i)
	}
	for n := 1; n <= 70; n += 3 {
		p[strings.Repeat("k", n)] = fmt.Sprint(n, " bytes")
	}
	return p
}

// goldenVariedPairs get packed. Some bucket is wide, and no record starts in some block.
func goldenVariedPairs() pairs {
	p := ragged(40, 1)
	maps.Copy(p, pairs{"": "the empty key", "empty": "", "\x00\t\n\xff": "\xff", "longest": strings.Repeat("0123456789", 1700)})
	for n := 1; n <= 140; n += 3 {
		p[strings.Repeat("k", n)] = fmt.Sprint(n, " bytes")
	}
	for i := range 8 {
		p[fmt.Sprint("long ", i)] = strings.Repeat("0123456789", 410)
	}
	return p
}

type goldenStatic struct {
	pairs pairs
	opts  BuildOptions
}

func goldenStatics() map[string]goldenStatic {
	all := map[string]goldenStatic{
		"v1-static-shared-lengths.idx": {uniform(300), BuildOptions{Seed: 7}},
		"v1-static-partitions.idx":     {numbered(partitionKeys), BuildOptions{}},
		"v1-static-redrawn.idx":        {crowdedPairs(), BuildOptions{}},
		"v2-static-cells.idx":          {goldenPairs(), BuildOptions{}},
		"v2-static-partitions.idx":     {numbered(partitionKeys / packedFineness), BuildOptions{Scheme: SchemeFKS}},
		"v2-static-redrawn.idx":        {crowdedPairs(), BuildOptions{Scheme: SchemeFKS}},
	}
	for _, scheme := range schemes {
		for _, family := range families {
			name := fmt.Sprintf("-static-%s-%s.idx", scheme, family)
			all["v1"+name] = goldenStatic{goldenPairs(), BuildOptions{Scheme: scheme, Hash: family, FormatVersion: 1}}
			all["v2"+name] = goldenStatic{goldenVariedPairs(), BuildOptions{Scheme: scheme, Hash: family}}
		}
	}
	return all
}

func goldenFile(t *testing.T, name string, create func(path string)) []byte {
	path := filepath.Join(goldenDir, name)
	if _, err := os.Stat(path); *addGolden && errors.Is(err, os.ErrNotExist) {
		create(path)
	}
	return readFile(t, path)
}

func TestGoldenStaticFromBytes(t *testing.T) {
	for name, g := range goldenStatics() {
		data := goldenFile(t, name, func(path string) { buildAt(t, path, g.pairs, &g.opts) })
		for shift := range 2 { // at an even address and an odd one
			s, err := FromBytes(append(make([]byte, shift, len(data)+1), data...)[shift:], nil)
			must(t, err)
			expect(t, s, g.pairs)
			stats := statsOf(t, s)
			if packed := name[1] == '2' && !strings.Contains(name, "cells"); stats.FormatVersion != int(name[1]-'0') || stats.Static.Packed != packed {
				t.Errorf("%s has version %d; packed: %v", name, stats.FormatVersion, stats.Static.Packed)
			}
		}
	}
}

func TestEveryPlatformBuildsTheGoldenBytes(t *testing.T) {
	for name, g := range goldenStatics() {
		expectFile(t, filepath.Join(goldenDir, name), g.pairs)
		if !bytes.Equal(readFile(t, buildFile(t, g.pairs, &g.opts)), readFile(t, filepath.Join(goldenDir, name))) {
			t.Errorf("%s came out differently", name)
		}
	}
}

// writeGoldenTable leaves a log with every kind of record. If the table is to be
// unclean, its slots are garbage and it ends in a batch that was cut off.
func writeGoldenTable(t *testing.T, path string, family HashFamily, clean bool) {
	table, err := Create(path, &Options{Capacity: 300, Hash: family})
	must(t, err)
	putAll(t, table, pairs{"deleted": "soon", "7": "overwritten"})
	must(t, table.Load(t.Context(), entriesOf(goldenPairs(), nil)))
	must(t, table.Sync())
	_, err = table.Delete([]byte("deleted"))
	if must(t, err); clean {
		must(t, table.Close())
		return
	}
	must(t, table.Load(t.Context(), entriesOf(pairs{"half": "a batch", "never": "finished"}, nil)))
	logOffset, end := table.writer.view.span(0, table.writer.totals.end)
	abandon(t, table)
	data := readFile(t, path)[:end+100]
	clear(data[end-5:])
	copy(data[slotsOffset:logOffset], bytes.Repeat([]byte("garbage "), 100))
	writeFile(t, path, data)
}

func TestGoldenTables(t *testing.T) {
	for name, g := range map[string]struct {
		family HashFamily
		clean  bool
	}{
		"v1-table-xxh64.idx":     {HashXXH64, true},
		"v1-table-universal.idx": {HashUniversal, true},
		"v1-table-unclean.idx":   {HashXXH64, false},
	} {
		data := goldenFile(t, name, func(path string) { writeGoldenTable(t, path, g.family, g.clean) })
		path, want := writeFile(t, tempPath(t), data), goldenPairs()
		r := openReader(t, path)
		expect(t, r, want)
		if s := statsOf(t, r); s.Hash != g.family || s.Table.Clean != g.clean {
			t.Errorf("%s is %s and %+v", name, s.Hash, s.Table)
		}
		must(t, r.Close())

		table, err := OpenTable(path, nil)
		must(t, err)
		putAll(t, table, uniform(5))
		must(t, table.Close())
		maps.Copy(want, uniform(5))
		expectFile(t, path, want)
	}
}
