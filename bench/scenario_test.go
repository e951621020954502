package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestScenarios(t *testing.T) {
	for rows, wants := range map[string][]string{
		tightID:       {"tight memory, longest `Put` | no limit |"},
		syncWritersID: {"256 at a time | Pebble |", "16 at a time | Pebble |", " 1 at a time | Pebble |"},
		"table-wear":  {"4 million keys", "20 million keys", "; pogreb ", "; pebble "},
		cacheSpeedID:  {"put with a deadline | no deadline |", "hit with a deadline | Badger, BuntDB |"},
		cacheSpaceID:  {"peak disk use", "after the last key expires", "; badger ", "; buntdb "},
	} {
		t.Run(rows, func(t *testing.T) {
			markdown, progress := runBench(t, "-workloads=ids", "-rows", rows)
			if strings.Contains(progress, "not run: ") {
				t.Skip(progress)
			}
			for _, want := range wants {
				if !strings.Contains(markdown, want) || strings.Contains(markdown, "NaN") || strings.Contains(markdown, "Inf") {
					t.Errorf("no %q, or a bad number, in:\n%s", want, markdown)
				}
			}
		})
	}
}

func TestDiskUseCountsAnOpenFileOnceWithOrWithoutItsName(t *testing.T) {
	const size = 1 << 20
	dir := t.TempDir()
	f, err := os.Create(filepath.Join(dir, "file"))
	if err != nil {
		t.Fatal(err)
	}
	var s session
	for i := 0; i < size/len(s.value) && err == nil; i++ {
		_, value := s.record(i)
		_, err = f.Write(value)
	}
	err = errors.Join(err, f.Sync())
	named := diskUse(dir)
	err = errors.Join(err, os.Remove(f.Name()))
	unnamed := diskUse(dir)
	if err := errors.Join(err, f.Close()); err != nil {
		t.Fatal(err)
	}
	if closed := diskUse(dir); named < size/2 || named > size*3/2 || unnamed != named || closed != 0 {
		t.Errorf("%d bytes with a name, %d without, and %d once closed", named, unnamed, closed)
	}
}
