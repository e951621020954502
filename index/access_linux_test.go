package index

import (
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// evicted returns a file of about 12 MB that is not in the page cache.
func evicted(t *testing.T, opts *BuildOptions) (path string, keys [][]byte) {
	if Scale(10) == 1 {
		t.Skip("builds a large file")
	}
	rng, want := rand.NewChaCha8([32]byte{}), Pairs{}
	for i := range 60_000 {
		value := make([]byte, 100+i%200)
		_, _ = rng.Read(value) // never fails
		want[strconv.Itoa(i)] = string(value)
	}
	for i := range 20 {
		keys = append(keys, []byte(strconv.Itoa(i*2999)))
	}
	path = buildFile(t, want, opts)
	evict(t, path)
	return path, keys
}

func evict(t *testing.T, path string) {
	f, err := os.Open(path)
	Must(t, err)
	defer func() { Must(t, f.Close()) }()
	for try := 0; cachedBytes(t, path) > 0; try++ {
		if try == 5 {
			t.Skip("this file system keeps its pages")
		} else if try > 0 { // a page that is still being read stays, so wait for each
			_, err := io.Copy(io.Discard, io.NewSectionReader(f, 0, math.MaxInt64))
			Must(t, err)
		}
		Must(t, errors.Join(f.Sync(), unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_DONTNEED)))
	}
}

func cachedBytes(t *testing.T, path string) int64 {
	f, err := os.Open(path)
	Must(t, err)
	defer func() { Must(t, f.Close()) }()
	var stat unix.Cachestat_t
	if unix.Cachestat(uint(f.Fd()), &unix.CachestatRange{}, &stat, 0) == nil {
		return int64(stat.Cache) * int64(os.Getpagesize())
	}
	// That call came with Linux 6.5. This program misses only the pages that are on their way.
	out, err := exec.Command("fincore", "--bytes", "--noheadings", "--output", "RES", path).Output()
	if err != nil {
		t.Skipf("cannot see the page cache: fincore: %v", err)
	}
	n, err := strconv.ParseInt(strings.TrimSpace(string(out)), 10, 64)
	Must(t, err)
	return n
}

// faultsIn returns how often fn had to wait for a page that nobody had asked for.
func faultsIn(t *testing.T, fn func() error) int64 {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, after unix.Rusage
	Must(t, errors.Join(unix.Getrusage(unix.RUSAGE_THREAD, &before), fn(), unix.Getrusage(unix.RUSAGE_THREAD, &after)))
	return int64(after.Majflt - before.Majflt) //nolint:unconvert // narrower on some platforms
}

func TestAccess(t *testing.T) {
	for name, opts := range map[string]*BuildOptions{"packed": nil, "cells": {FormatVersion: 1}, "table": {Kind: KindTable}} {
		t.Run(name, func(t *testing.T) {
			path, keys := evicted(t, opts)
			page := int64(os.Getpagesize())
			cold := func(access Access, check func(r Reader)) {
				evict(t, path)
				r, err := Open(path, &Options{Access: access})
				Must(t, err)
				check(r)
				Must(t, r.Close())
			}
			cold(AccessPreload, func(Reader) {
				if n := cachedBytes(t, path); n < FileSize(t, path) {
					t.Errorf("preloading read %d bytes", n)
				}
			})
			cold(AccessRandom, func(r Reader) {
				for _, key := range keys {
					if found, err := r.Has(key); !found || err != nil {
						t.Fatalf("got %v, %v", found, err)
					}
				}
				if n := cachedBytes(t, path); n > (16+4*int64(len(keys)))*page {
					t.Errorf("%d hits read %d bytes", len(keys), n)
				}
			})
			cold(AccessRandom, func(r Reader) {
				found := 0
				faults := faultsIn(t, func() error { return r.GetMany(keys, func(int, []byte) error { found++; return nil }) })
				if found != len(keys) || faults > int64(len(keys))/4 {
					t.Errorf("GetMany found %d keys, and waited for %d pages one at a time", found, faults)
				}
			})
			if name == "table" {
				checkColdRewrites(t, path)
			}
			for scan, run := range map[string]func(r Reader) error{
				"All":    func(r Reader) error { _, err := Contents(r); return err },
				"Stats":  func(r Reader) error { _, err := r.Stats(); return err },
				"Verify": func(r Reader) error { return r.Verify(t.Context()) },
			} {
				cold(AccessRandom, func(r Reader) {
					if faults := faultsIn(t, func() error { return run(r) }); faults > FileSize(t, path)/page/20 {
						t.Errorf("%s waited for %d pages", scan, faults)
					}
				})
			}
		})
	}
}

// Compaction and recovery read the whole log too. A job has threads of its own.
func checkColdRewrites(t *testing.T, path string) {
	faults := func() int64 {
		var usage unix.Rusage
		Must(t, unix.Getrusage(unix.RUSAGE_SELF, &usage))
		return int64(usage.Majflt) //nolint:unconvert // narrower on some platforms
	}
	check := func(what, path string, opts Options, work func(*Table) error) {
		evict(t, path)
		opts.Access = AccessRandom
		before := faults()
		table, err := OpenTable(path, &opts)
		Must(t, err)
		Must(t, work(table))
		if n := faults() - before; n > FileSize(t, path)/int64(os.Getpagesize())/20 {
			t.Errorf("%s waited for %d pages", what, n)
		}
		Must(t, table.Close())
	}
	unclean := TempPath(t)
	check("compaction", path, Options{}, func(table *Table) error {
		err := errors.Join(table.Compact(t.Context()), table.Put([]byte("0"), nil), table.Sync())
		data := ReadFile(t, path)
		clear(data[3*format.BlockSize:][:format.BlockSize]) // slots, so that the log must be replayed
		WriteFile(t, unclean, data)
		return err
	})
	check("a reader's replay", unclean, Options{ReadOnly: true}, func(*Table) error { return nil })
	check("recovery", unclean, Options{}, func(*Table) error { return nil })
}
