//go:build linux

package systemtest

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/internal/intercept"
)

var long = os.Getenv("HASHIDX_TEST_LONG") != ""

// smallDisks each mount a new file system of 16 MiB.
var smallDisks = map[string]func(*testing.T) string{
	"tmpfs": func(t *testing.T) string { return mount(t, "-t", "tmpfs", "-o", "size=16m", "tmpfs") },
	"ext4":  func(t *testing.T) string { return imageOf(t, "mkfs.ext4", "-N", "64", "-J", "size=4") },
}

// onEachDisk runs a test with the path for a table, on each of the small disks.
func onEachDisk(t *testing.T, name string, test func(t *testing.T, path string)) {
	for kind, newDisk := range smallDisks {
		t.Run(name+" on "+kind, func(t *testing.T) { test(t, newDisk(t)+"/t.idx") })
	}
}

// available returns what any user could still write beside path.
func available(t *testing.T, path string) int64 {
	var s unix.Statfs_t
	must(t, unix.Statfs(filepath.Dir(path), &s))
	return int64(s.Bavail) * int64(s.Bsize) //nolint:unconvert // it is narrower on some systems
}

// syncDisk writes back all that is dirty on the disk of path.
func syncDisk(t *testing.T, path string) {
	dir, err := os.Open(filepath.Dir(path))
	must(t, err)
	must(t, errors.Join(unix.Syncfs(int(dir.Fd())), dir.Close()))
}

// taken returns the disk that a file takes, as du counts it.
func taken(t *testing.T, path string) int64 {
	var s unix.Stat_t
	must(t, unix.Stat(path, &s))
	return s.Blocks * 512
}

// fillDisk has another file take every free block beside path.
func fillDisk(path string) error {
	f, err := os.OpenFile(path+".ballast", os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	info, err := f.Stat()
	if err == nil {
		at := info.Size()
		for size := int64(mebibyte); size >= 4096; size /= 4 {
			for err = nil; err == nil; at += size {
				err = unix.Fallocate(int(f.Fd()), 0, at, size)
			}
			at -= size
		}
	}
	if errors.Is(err, unix.ENOSPC) {
		err = nil
	}
	return errors.Join(err, f.Close())
}

// sized returns a value that tells its key and its version.
func sized(i, version, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%d.%d ", version, i), size/4+1)[:size]
}

func runIdleReader(args []string) (err error) {
	idleReader, err = index.Open(args[0], nil)
	return err
}

var idleReader index.Reader // keeps it from the collector

func TestOverwritesNeverFillADisk(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	// A writer may wait a second for idle readers at each compaction.
	type load struct{ size, readers, disksWritten int }
	loads := []load{{200, 0, 1}, {200_000, 0, 2}, {2000, 2, 1}}
	if long {
		loads = []load{{8, 0, 1}, {100, 0, 3}, {200_000, 0, 8}, {100, 2, 2}, {200_000, 2, 2}}
	}
	for _, l := range loads {
		onEachDisk(t, fmt.Sprintf("%d bytes and %d idle readers", l.size, l.readers), func(t *testing.T, path string) {
			t.Parallel()
			disk, table := available(t, path), create(t, path, 0)
			for range l.readers {
				startRole(t, "idle reader", path)
			}
			record := l.size + 14
			versions := make([]int, int(disk)*39/100/(record+24)) // with slots that are half full
			for i := range versions {
				must(t, table.Put(key(i), sized(i, 0, l.size)))
			}
			random := rand.New(rand.NewPCG(1, 2))
			for range l.disksWritten * int(disk) / record {
				i := random.IntN(len(versions))
				versions[i]++
				must(t, table.Put(key(i), sized(i, versions[i], l.size)))
			}
			for i, version := range versions {
				if got, _, err := table.Get(key(i)); !bytes.Equal(got, sized(i, version, l.size)) {
					t.Fatalf("key %d has %.20q, %v", i, got, err)
				}
			}
			must(t, table.Verify(t.Context()))
		})
	}
}

// putUntilRefused puts the keys from the given one on, and returns the first that the disk refuses.
func putUntilRefused(t *testing.T, table *index.Table, from int) int {
	for ; ; from++ {
		if err := table.Put(key(from), value(from)); err != nil {
			wantErr(t, err, unix.ENOSPC, "free ")
			return from
		}
	}
}

// fullTables each leave a table on a full disk, and return it with its number of keys.
var fullTables = map[string]func(t *testing.T, path string) (*index.Table, int){
	"filled by puts": func(t *testing.T, path string) (*index.Table, int) {
		table := create(t, path, 20_000)
		return table, putUntilRefused(t, table, 0)
	},
	"filled while open": func(t *testing.T, path string) (*index.Table, int) {
		table := create(t, path, 20_000)
		must(t, errors.Join(putRange(table, 0, 6000), fillDisk(path)))
		return table, putUntilRefused(t, table, 6000)
	},
	"filled while closed": func(t *testing.T, path string) (*index.Table, int) {
		must(t, errors.Join(fill(path, 0, 5000), fillDisk(path)))
		table := openTable(t, path)
		return table, putUntilRefused(t, table, 5000)
	},
}

func TestTheWayOutOfAFullDisk(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	const kept = 300
	for way, purge := range map[string]func(t *testing.T, table *index.Table, keys int){
		"Delete": func(t *testing.T, table *index.Table, keys int) {
			for i := kept; i < keys; i++ {
				if found, err := table.Delete(key(i)); !found {
					t.Fatalf("deleting key %d of %d: %v", i, keys, err)
				}
			}
		},
		"DeleteFunc": func(t *testing.T, table *index.Table, _ int) {
			_, err := table.DeleteFunc(t.Context(), func(_, v []byte) bool { return bytes.Compare(v, value(kept)) >= 0 })
			must(t, err)
		},
	} {
		for name, full := range fullTables {
			onEachDisk(t, way+" "+name, func(t *testing.T, path string) {
				table, keys := full(t, path)
				before := taken(t, path)
				for range 3 {
					wantErr(t, table.Put(key(0), make([]byte, 2*mebibyte)), unix.ENOSPC, "free ")
				}
				if after := taken(t, path); after > before {
					t.Errorf("refused puts took the file from %d bytes to %d", before, after)
				}
				expect(t, table, keys)

				purge(t, table, keys)
				must(t, putRange(table, kept, keys/2))
				expect(t, table, keys/2)
			})
		}
	}
}

// A fragmented file holds more blocks than its data takes.
func TestBlocksSetAsideFollowTheEndOfAFile(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	path := smallDisks["ext4"](t) + "/f"
	must(t, os.WriteFile(path, make([]byte, mebibyte), 0o600))
	fragment(t, path)
	f, err := file.OpenWritable(path)
	must(t, err)
	defer func() { must(t, f.Close()) }()
	must(t, f.SetAside(taken(t, path), 2*mebibyte))
	before := taken(t, path)
	if must(t, f.Reserve(mebibyte, mebibyte*3/2)); taken(t, path) != before || before != 2*mebibyte {
		t.Errorf("the file took %d bytes, and %d once it used some of them", before, taken(t, path))
	}
}

// tool runs idxtool.
type tool string

func buildTool(t *testing.T) tool {
	// The run with its own mounts inherits the program.
	const variable = "HASHIDX_TEST_TOOL"
	if os.Getenv(variable) == "" {
		setUp(t, "go", "version")
		t.Setenv(variable, t.TempDir()+"/idxtool")
		goBuild(t, "-o", os.Getenv(variable), "../../cmd/idxtool")
	}
	return tool(os.Getenv(variable))
}

func (program tool) run(t *testing.T, status int, says string, args ...string) string {
	t.Helper()
	cmd := exec.Command(string(program), args...)
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != status || !bytes.Contains(out, []byte(says)) {
		t.Fatalf("idxtool %s: %v: %.500s; want status %d and %q", args[0], err, out, status, says)
	}
	return string(out)
}

func deleteArgs(path string, from, to int) []string {
	args := []string{"delete", path}
	for i := from; i < to; i++ {
		args = append(args, string(key(i)))
	}
	return args
}

func TestTheToolsWayOutOfAFullDisk(t *testing.T) {
	idxtool := buildTool(t)
	if !withOwnMounts(t) {
		return
	}
	for name, full := range fullTables {
		if !long && name != "filled while closed" { // as the tool always finds it
			continue
		}
		onEachDisk(t, name, func(t *testing.T, path string) {
			table, keys := full(t, path)
			must(t, errors.Join(table.Close(), fillDisk(path)))
			idxtool.run(t, 2, "'idxtool delete'", "put", path, "big", strings.Repeat("x", 100_000))
			before := taken(t, path)
			for ; keys > 300; keys = max(keys-999, 300) { // too few for a rewrite
				idxtool.run(t, 0, "", deleteArgs(path, max(keys-999, 300), keys)...)
			}
			if after := taken(t, path); after > before/4 {
				t.Errorf("the file took %d bytes, and still takes %d", before, after)
			}
			idxtool.run(t, 0, "", "put", path, string(key(300)), string(value(300)))
			expectFile(t, path, 301)
		})
	}

	// Deletes of short records use the reserve up before a compaction fits.
	const keys = 40_000
	short := func(t *testing.T, path string) {
		must(t, change(path, func(table *index.Table) (err error) {
			for i := 0; i < keys && err == nil; i++ {
				err = table.Put(key(i), nil)
			}
			return err
		}))
		must(t, fillDisk(path))
	}
	onEachDisk(t, "clear", func(t *testing.T, path string) {
		short(t, path)
		out := idxtool.run(t, 2, "'idxtool clear'", deleteArgs(path, 0, keys/2)...)
		r := open(t, path)
		done := keys - r.Len()
		if want := fmt.Sprintf("stopped at key %q with %d of 20000 keys done", key(done), done); done == 0 ||
			!strings.Contains(strings.ReplaceAll(out, ",", ""), want) {
			t.Errorf("%q does not say %q", out, want)
		}
		must(t, r.Close())
		idxtool.run(t, 0, "0 keys", "clear", path)
		must(t, fill(path, 0, 100))
	})
	onEachDisk(t, "most keys at once", func(t *testing.T, path string) {
		short(t, path)
		idxtool.run(t, 1, `"k40000" not found`, deleteArgs(path, 100, keys+1)...)
		must(t, fill(path, 0, 200))
		expectFile(t, path, 200)
	})
}

// Close would abandon a compaction of this size.
func TestTheToolWaitsForALongCompaction(t *testing.T) {
	if !long {
		t.Skip("runs only with HASHIDX_TEST_LONG")
	}
	idxtool, path := buildTool(t), t.TempDir()+"/t.idx"
	const kept = 20
	table := create(t, path, 100)
	for i := range 2*kept + 1 {
		must(t, table.Put(key(i), make([]byte, mebibyte)))
	}
	must(t, table.Close())
	idxtool.run(t, 0, "", deleteArgs(path, kept, 2*kept+1)...)
	if size := taken(t, path); size > kept*mebibyte*3/2 {
		t.Errorf("%d MiB of values take %d bytes", kept, size)
	}
}

// heldIn returns the disk that the files in dir take, with those that this process has open and that have no name.
func heldIn(dir string) (total int64) {
	names, _ := filepath.Glob(dir + "/*") // the patterns are well formed
	descriptors, _ := filepath.Glob("/proc/self/fd/*")
	var home unix.Stat_t
	_ = unix.Stat(dir, &home) // failing that, nothing is counted, which the test notices
	seen := map[uint64]bool{}
	for _, name := range append(names, descriptors...) {
		var s unix.Stat_t
		if unix.Stat(name, &s) == nil && s.Dev == home.Dev && s.Mode&unix.S_IFMT == unix.S_IFREG && !seen[s.Ino] {
			seen[s.Ino] = true
			total += s.Blocks * 512
		}
	}
	return total
}

func TestMaxBytesByTheDisksOwnCount(t *testing.T) {
	if !withOwnMounts(t) {
		return
	}
	const most = 6 * mebibyte
	onEachDisk(t, "6 MiB", func(t *testing.T, path string) {
		var mu sync.Mutex
		var peak int64
		defer system.Set(func(_ intercept.Call, do func() error) error {
			err := do()
			// One count may see one file before it shrinks and another after it grows.
			held := min(heldIn(filepath.Dir(path)), heldIn(filepath.Dir(path)))
			mu.Lock()
			defer mu.Unlock()
			peak = max(peak, held)
			return err
		})()
		table, err := index.Create(path, watched(index.Options{MaxBytes: most}))
		must(t, err)
		load := func(from, to int) error {
			return table.Load(t.Context(), func(yield func(index.Entry, error) bool) {
				for i := from; i < to && yield(index.Entry{Key: key(i), Value: value(i)}, nil); {
					i++
				}
			})
		}
		must(t, load(0, 1000)) // which makes it grow
		wantErr(t, load(1000, 9000), index.ErrFull, "MaxBytes")
		keys := 1000
		for ; err == nil; keys++ {
			err = table.Put(key(keys), value(keys))
		}
		keys--
		if wantErr(t, err, index.ErrFull, "MaxBytes"); keys*len(value(0)) < most/3 {
			t.Errorf("only %d keys fit", keys)
		}
		for range 3 {
			must(t, errors.Join(putRange(table, 0, keys), load(0, 300)))
		}
		expect(t, table, keys)
		for i := range keys {
			_, err := table.Delete(key(i))
			must(t, err)
		}
		if must(t, table.Close()); peak > most || peak < most*2/3 {
			t.Errorf("the files took %d bytes at their largest, under a bound of %d", peak, most)
		}
	})
}
