package table

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/internal/intercept"
)

// totalProbes returns the probes that it takes to find every key once.
func totalProbes(t *testing.T, table *Table) (total int64) {
	for probes, keys := range StatsOf(t, table).Detail.ProbeLengths {
		total += int64(probes) * keys
	}
	return total
}

func TestFixedCapacity(t *testing.T) {
	for _, capacity := range []int{1, 2, 7, 100} {
		table, _ := newTable(t, &config{Capacity: uint64(capacity)})
		want := Numbered(capacity)
		PutAll(t, table, want)
		WantErr(t, table.Put([]byte("extra"), nil), errs.ErrFull)
		WantErr(t, table.load(t.Context(), EntriesOf(Pairs{"0": "changed", "extra": ""}, nil)), errs.ErrFull)
		PutAll(t, table, want)
		Expect(t, table, want)

		var b batch // only its outcome has to fit
		b.Put([]byte("extra"), nil)
		b.Delete([]byte("0"))
		Must(t, table.apply(b))
		Must(t, table.Resize(t.Context(), capacity+1))
		PutAll(t, table, want)
		WantErr(t, table.Put([]byte("more"), nil), errs.ErrFull)
		WantErr(t, table.Resize(t.Context(), capacity), errs.ErrFull)
		want["extra"] = ""
		Expect(t, table, want)
	}
}

func TestGrowthDoubles(t *testing.T) {
	table, path := newTable(t, &config{Capacity: 3, AutoGrow: true})
	PutAll(t, table, Numbered(13))
	Must(t, table.Close())
	table, err := open(path, nil) // the file remembers that it grows
	Must(t, err)
	PutAll(t, table, Numbered(25))
	if got := StatsOf(t, table).Detail.Capacity; got != 48 {
		t.Errorf("the capacity is %d", got)
	}
	Must(t, table.Close())
	ExpectOnly(t, path)
}

func TestOpenOrCreateRace(t *testing.T) {
	skipSyncs(t)
	for range 50 {
		path := TempPath(t)
		var mu sync.Mutex
		var wg sync.WaitGroup
		want := Pairs{}
		for i := range 4 {
			wg.Go(func() {
				table, err := openOrCreate(path, nil)
				if err == nil {
					mu.Lock()
					want[strconv.Itoa(i)] = ""
					mu.Unlock()
					err = errors.Join(table.Put([]byte(strconv.Itoa(i)), nil), table.Close())
				}
				if err != nil && !errors.Is(err, errs.ErrLocked) {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		if expectFile(t, path, want); len(want) == 0 {
			t.Fatal("nobody got the table")
		}
		ExpectOnly(t, path)
	}
}

func TestCollidingKeysStayLinear(t *testing.T) {
	want := Colliding(Scale(100_000))
	for name, load := range map[string]func(*Table){
		"put":   func(table *Table) { PutAll(t, table, want) },
		"batch": func(table *Table) { Must(t, table.load(t.Context(), EntriesOf(want, nil))) },
	} {
		table, _ := newTable(t, nil)
		load(table)
		if hash, probes := StatsOf(t, table).Family, totalProbes(t, table); hash != format.Universal || probes > 3*int64(len(want)) {
			t.Errorf("%s: %d probes under %d", name, probes, hash)
		}
		Expect(t, table, want)
	}
}

func TestWritingInsideCallbacks(t *testing.T) {
	table, _ := newTable(t, &config{Capacity: 100, AutoGrow: true})
	want, seen, after := Numbered(100), Pairs{}, Pairs{}
	PutAll(t, table, want)
	for e, err := range table.All() {
		Must(t, err)
		for k := range want {
			_, err := table.Delete([]byte(k))
			Must(t, err)
		}
		for _, suffix := range "abcde" {
			key := string(e.Key) + string(suffix)
			Must(t, table.Put([]byte(key), e.Value))
			after[key] = string(e.Value)
		}
		seen[string(e.Key)] += string(e.Value)
	}
	if !maps.Equal(seen, want) {
		t.Errorf("saw %v", seen)
	}
	rewrite := func(value []byte) error {
		err := errors.Join(table.Put([]byte("9a"), []byte("new")), table.Compact(t.Context()), table.Put([]byte("9a"), value))
		if string(value) != "v81" {
			t.Errorf("the value became %q", value)
		}
		return err
	}
	_, err := table.View([]byte("9a"), rewrite)
	Must(t, errors.Join(err, table.GetMany([][]byte{[]byte("9a")}, func(_ int, value []byte) error { return rewrite(value) })))
	Expect(t, table, after)
}

func TestOverwritingOneKeyStaysBounded(t *testing.T) {
	s := stepTasks(t) // or the bound would depend on the speed of the disk
	table, path := newTable(t, nil)
	for i := range Scale(1_000_000) {
		Must(t, table.Put([]byte("key"), strconv.AppendInt([]byte("a value of some length "), int64(i), 10)))
		if s.step(); i%1000 == 0 && FileSize(t, path) > 2<<20 {
			t.Fatalf("the file has %d bytes", FileSize(t, path))
		}
	}
	_, err := table.Delete([]byte("key"))
	Must(t, errors.Join(err, table.Compact(t.Context()), table.Close()))
	if expectFile(t, path, nil); FileSize(t, path) > 12<<10 {
		t.Errorf("the file has %d bytes", FileSize(t, path))
	}
}

func TestNoAutoCompact(t *testing.T) {
	table, _ := newTable(t, &config{NoAutoCompact: true})
	value := make([]byte, 1<<20)
	for range 80 { // past the first mapping, too
		Must(t, table.Put(nil, value))
	}
	if dead := StatsOf(t, table).Detail.DeadBytes; dead != 79*int64(record.Size(0, len(value))) {
		t.Errorf("%d bytes are dead", dead)
	}
}

func TestReopeningChangesNothing(t *testing.T) {
	path := buildFile(t, Numbered(100), nil)
	before := ReadFile(t, path)
	for range 100 {
		table, err := open(path, nil)
		Must(t, err)
		Must(t, errors.Join(table.Sync(), table.Close()))
	}
	if !bytes.Equal(ReadFile(t, path), before) {
		t.Error("the file changed")
	}
}

func TestLoadIsAllOrNothing(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Uniform(10))
	bad := errors.New("bad input")
	WantErr(t, table.load(t.Context(), EntriesOf(Numbered(5000), bad)), bad)
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	WantErr(t, table.load(canceled, EntriesOf(Numbered(5000), nil)), context.Canceled)
	WantErr(t, table.Compact(canceled), context.Canceled)
	Expect(t, table, Uniform(10))
	Must(t, table.load(t.Context(), table.All())) // reading itself does not deadlock
	Expect(t, table, Uniform(10))
	ExpectOnly(t, path)
}

func TestUncleanTableReadsWithoutChange(t *testing.T) {
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(100))
	abandon(t, table)
	data := ReadFile(t, path)
	clear(data[boardOffset : slotsOffset+800]) // as a power cut might leave them
	r := openReader(t, WriteFile(t, path, data))
	Expect(t, r, Numbered(100))
	if s := StatsOf(t, r).Detail; s.Clean || s.WriterActive || !bytes.Equal(ReadFile(t, path), data) {
		t.Errorf("the file changed, or is %+v", s)
	}
}

func TestDamageBeforeTheSyncIsNotATornTail(t *testing.T) {
	for _, synced := range []bool{false, true} {
		path := TempPath(t)
		table, err := create(path, nil)
		Must(t, err)
		PutAll(t, table, Pairs{"a": "first", "b": "second", "c": "third"})
		if synced {
			Must(t, table.Sync())
		}
		abandon(t, table)
		data := bytes.Replace(ReadFile(t, path), []byte("second"), []byte("sec0nd"), 1)
		table, err = open(WriteFile(t, path, data), nil)
		if !synced {
			Must(t, err)
			Expect(t, table, Pairs{"a": "first"})
			Must(t, table.Close())
			continue
		}
		_, readErr := open(path, readOnly)
		if at := int64(bytes.Index(data, []byte("sec0nd"))); !locates(err, at) || !locates(readErr, at) {
			t.Errorf("got %v and %v", err, readErr)
		}
		if !bytes.Contains(ReadFile(t, path), []byte("third")) {
			t.Error("the failed recovery cleared records")
		}
	}
}

func TestRecordInsideAValueIsNotReplayed(t *testing.T) {
	path := TempPath(t)
	table, err := create(path, nil)
	Must(t, err)
	Must(t, table.Put([]byte("ghost"), []byte("boo")))
	log := table.editor().View.Log.Bytes
	ghost := bytes.Clone(log[:table.editor().Totals.End])
	_, err = table.Delete([]byte("ghost"))
	Must(t, err)
	carrier := table.editor().Totals.End
	Must(t, errors.Join(table.Put([]byte("carrier"), ghost), table.Put([]byte("last"), nil)))
	log[carrier]++ // now salvage searches through the value
	abandon(t, table)

	expectFile(t, path, nil)
	dst := TempPath(t)
	_, err = salvage(t.Context(), path, dst)
	Must(t, err)
	expectFile(t, dst, Pairs{"last": ""})
}

func TestSyncedWritesShareAFlush(t *testing.T) {
	const writers = 8
	table, _ := newTable(t, &config{SyncWrites: true})
	Must(t, table.Put(nil, nil))
	var flushes atomic.Int32
	restore := rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.Sync {
			flushes.Add(1)
			for table.Len() <= writers { // the others must get in meanwhile
				runtime.Gosched()
			}
		}
		return do()
	})
	defer restore()
	var wg sync.WaitGroup
	for i := range byte(writers) {
		wg.Go(func() {
			if err := table.Put([]byte{i}, nil); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := flushes.Load(); n < 1 || n > 2 {
		t.Errorf("%d writes took %d flushes", writers, n)
	}
}

func TestRewriteKeepsModeAndSymlink(t *testing.T) {
	SkipOnWindows(t, "no modes, and symlinks need privileges")
	path, link := buildFile(t, Numbered(5), nil), TempPath(t)
	Must(t, errors.Join(os.Chmod(path, 0o640), os.Symlink(path, link)))
	table, err := open(link, nil)
	Must(t, err)
	Must(t, errors.Join(table.Compact(t.Context()), table.Put([]byte("5"), []byte("v25")), table.Close()))
	expectFile(t, path, Numbered(6))
	info, err := os.Stat(path)
	Must(t, err)
	if target, _ := os.Readlink(link); target != path || info.Mode().Perm() != 0o640 {
		t.Errorf("the link leads to %q, and the mode is %v", target, info.Mode())
	}
}

func TestRewriteSparesWhatTookThePath(t *testing.T) {
	table, path := newTable(t, nil)
	Must(t, os.Rename(path, path+".old"))
	if table.Compact(t.Context()) == nil {
		t.Error("a table that had been moved came back")
	}
	buildAt(t, path, Numbered(3), nil)
	if table.Compact(t.Context()) == nil {
		t.Error("it replaced another file")
	}
	expectFile(t, path, Numbered(3))
}

// Its last writer may have been killed just after renaming it there.
func TestSyncOfACleanTableCoversItsName(t *testing.T) {
	path, synced := buildFile(t, Numbered(3), nil), false
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		synced = synced || c.Op == intercept.SyncDir
		return do()
	})()
	table, err := open(path, nil)
	Must(t, err)
	if Must(t, table.Sync()); !synced {
		t.Error("the directory was not synced")
	}
	Must(t, table.Close())
}

// A fresh copy can take long to sync.
func TestOnlyTheFirstWriteWaitsForAnInheritedFile(t *testing.T) {
	path, syncs := buildFile(t, Numbered(3), nil), 0
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if IsSync(c) {
			syncs++
		}
		return do()
	})()
	table, err := open(path, nil)
	Must(t, err)
	opening := syncs
	PutAll(t, table, Numbered(1))
	first := syncs
	if PutAll(t, table, Numbered(3)); opening != 0 || first == 0 || syncs != first {
		t.Errorf("%d syncs by the end of Open, %d of the first write, and %d of the rest", opening, first, syncs)
	}
	Must(t, table.Close())
}

// Where prefetching is a real load, it must not stray past the end of the file.
func TestGetManyOfAnEmptyLog(t *testing.T) {
	table, _ := newTable(t, nil)
	Must(t, table.GetMany([][]byte{{1}}, func(int, []byte) error { return errors.New("found") }))
}

func TestGetManyOutlastsItsFile(t *testing.T) {
	table, _ := newTable(t, nil)
	want := Numbered(10 * quick.GroupSize)
	PutAll(t, table, want)
	var keys [][]byte
	for _, key := range want.Keys() {
		keys = append(keys, []byte(key))
	}
	last, next := keys[len(keys)-1], 0
	Must(t, table.GetMany(keys, func(i int, value []byte) error {
		if i != next || string(value) != want[string(keys[i])] {
			t.Fatalf("call %d is for key %d, with the value %q", next, i, value)
		}
		if next++; i%50 != 0 || i > len(keys)/2 {
			return nil
		}
		want[string(last)] += "+" // only the new file has this
		return errors.Join(table.Compact(t.Context()), table.Put(last, []byte(want[string(last)])))
	}))
	if next != len(keys) {
		t.Errorf("%d calls for %d keys", next, len(keys))
	}
}

// In a sparse copy that room would be holes, and a full disk a fault on the mapping.
func TestRecoveryGivesUpTheRoomAfterTheLog(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be shortened")
	table, path := newTable(t, nil)
	PutAll(t, table, Numbered(10))
	_, end := table.editor().View.Span(0, table.editor().Totals.End)
	abandon(t, table)
	table, err := open(path, nil)
	Must(t, err)
	if size := FileSize(t, path); size != end {
		t.Errorf("the file has %d bytes, and its log ends at %d", size, end)
	}
	Must(t, table.Close())
}

// Checksums cannot catch slots that a disk failed to write.
func TestVerifyLooksBehindChecksums(t *testing.T) {
	for says, change := range map[string]func(*Table) error{
		"is not reached":     func(table *Table) error { return table.Put([]byte("5"), []byte("new")) },
		"and the log has 19": func(table *Table) error { _, err := table.Delete([]byte("5")); return err },
	} {
		path := buildFile(t, Numbered(20), &config{Capacity: 20})
		old := ReadFile(t, path)
		table, err := open(path, nil)
		Must(t, err)
		logOffset := table.editor().View.LogOffset
		Must(t, errors.Join(change(table), table.Close()))
		data := ReadFile(t, path)
		copy(data[slotsOffset:logOffset], old[slotsOffset:])
		if err := openReader(t, WriteFile(t, path, data)).Verify(t.Context()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}

// A put hashes its key before it takes the lock. Later growth would hide a slot that was misplaced.
func TestPutThatChangesTheHashUsesTheNewOne(t *testing.T) {
	want := Colliding(5_000)
	table, _ := newTable(t, &config{Capacity: 10_000})
	PutAll(t, table, want)
	if hash := StatsOf(t, table).Family; hash != format.Universal {
		t.Fatalf("the hash is still %d", hash)
	}
	Expect(t, table, want)
}
