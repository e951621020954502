package index

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/internal/intercept"
)

func entriesOf(p pairs, last error) func(func(Entry, error) bool) {
	return func(yield func(Entry, error) bool) {
		for _, k := range p.keys() {
			if !yield(Entry{[]byte(k), []byte(p[k])}, nil) {
				return
			}
		}
		if last != nil {
			yield(Entry{}, last)
		}
	}
}

// totalProbes returns the probes that it takes to find every key once.
func totalProbes(t *testing.T, table *Table) (total int64) {
	for probes, keys := range statsOf(t, table).Table.ProbeLengths {
		total += int64(probes) * keys
	}
	return total
}

func TestFixedCapacity(t *testing.T) {
	for _, capacity := range []int{1, 2, 7, 100} {
		table, _ := newTable(t, &Options{Capacity: capacity})
		want := numbered(capacity)
		putAll(t, table, want)
		wantErr(t, table.Put([]byte("extra"), nil), ErrFull)
		wantErr(t, table.Load(t.Context(), entriesOf(pairs{"0": "changed", "extra": ""}, nil)), ErrFull)
		putAll(t, table, want)
		expect(t, table, want)

		var b Batch // only its outcome has to fit
		b.Put([]byte("extra"), nil)
		b.Delete([]byte("0"))
		must(t, table.Apply(&b))
		must(t, table.Resize(t.Context(), capacity+1))
		putAll(t, table, want)
		wantErr(t, table.Put([]byte("more"), nil), ErrFull)
		wantErr(t, table.Resize(t.Context(), capacity), ErrFull)
		want["extra"] = ""
		expect(t, table, want)
	}
}

func TestGrowthDoubles(t *testing.T) {
	table, path := newTable(t, &Options{Capacity: 3, AutoGrow: true})
	putAll(t, table, numbered(13))
	must(t, table.Close())
	table, err := OpenTable(path, nil) // the file remembers that it grows
	must(t, err)
	putAll(t, table, numbered(25))
	if got := statsOf(t, table).Table.Capacity; got != 48 {
		t.Errorf("the capacity is %d", got)
	}
	must(t, table.Close())
	expectOnly(t, path)
}

func TestOneWriter(t *testing.T) {
	table, path := newTable(t, nil)
	for range 2 { // and again once the file has been replaced
		_, err := OpenTable(path, nil)
		wantErr(t, err, ErrLocked)
		_, err = NewBuilder(path, nil)
		wantErr(t, err, ErrLocked)
		must(t, table.Compact(t.Context()))
	}
	_, err := Create(path, nil)
	wantErr(t, err, fs.ErrExist)
	wantErr(t, openReader(t, path).(*Table).Put(nil, nil), ErrReadOnly)
	must(t, table.Close())
	wantErr(t, table.Put(nil, nil), ErrClosed)
	wantErr(t, table.Sync(), ErrClosed)
}

func TestBuilderSparesATableThatGainedAWriter(t *testing.T) {
	path := buildFile(t, numbered(3), &BuildOptions{Kind: KindTable})
	b, err := NewBuilder(path, nil)
	must(t, err)
	table, err := OpenTable(path, nil)
	must(t, err)
	if err := b.Finish(t.Context()); err == nil {
		t.Error("the table was replaced")
	}
	must(t, table.Close())
	expectFile(t, path, numbered(3))
}

func TestOpenOrCreateRace(t *testing.T) {
	skipSyncs(t)
	for range 50 {
		path := tempPath(t)
		var mu sync.Mutex
		var wg sync.WaitGroup
		want := pairs{}
		for i := range 4 {
			wg.Go(func() {
				table, err := OpenOrCreate(path, nil)
				if err == nil {
					mu.Lock()
					want[strconv.Itoa(i)] = ""
					mu.Unlock()
					err = errors.Join(table.Put([]byte(strconv.Itoa(i)), nil), table.Close())
				}
				if err != nil && !errors.Is(err, ErrLocked) {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		if expectFile(t, path, want); len(want) == 0 {
			t.Fatal("nobody got the table")
		}
		expectOnly(t, path)
	}
}

func TestCollidingKeysStayLinear(t *testing.T) {
	want := colliding(scale(100_000))
	for name, load := range map[string]func(*Table){
		"put":   func(table *Table) { putAll(t, table, want) },
		"batch": func(table *Table) { must(t, table.Load(t.Context(), entriesOf(want, nil))) },
	} {
		table, _ := newTable(t, nil)
		load(table)
		if hash, probes := statsOf(t, table).Hash, totalProbes(t, table); hash != HashUniversal || probes > 3*int64(len(want)) {
			t.Errorf("%s: %d probes under %s", name, probes, hash)
		}
		expect(t, table, want)
	}
}

// Keys in the order of one table's slots would pile up in a smaller one that had
// the same seed.
func TestLoadingADump(t *testing.T) {
	from := openReader(t, buildFile(t, numbered(20_000), &BuildOptions{Kind: KindTable}))
	to, _ := newTable(t, nil)
	for e, err := range from.All() {
		must(t, errors.Join(err, to.Put(e.Key, e.Value)))
		if n := int64(to.Len()); n%2000 == 0 && totalProbes(t, to) > 3*n {
			t.Fatalf("%d keys take %d probes", n, totalProbes(t, to))
		}
	}
	if statsOf(t, to).Hash != HashXXH64 {
		t.Error("the runs grew long")
	}
}

func TestWritingInsideCallbacks(t *testing.T) {
	table, _ := newTable(t, &Options{Capacity: 100, AutoGrow: true})
	want, seen, after := numbered(100), pairs{}, pairs{}
	putAll(t, table, want)
	for e, err := range table.All() {
		must(t, err)
		for k := range want {
			_, err := table.Delete([]byte(k))
			must(t, err)
		}
		for _, suffix := range "abcde" {
			key := string(e.Key) + string(suffix)
			must(t, table.Put([]byte(key), e.Value))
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
	must(t, errors.Join(err, table.GetMany([][]byte{[]byte("9a")}, func(_ int, value []byte) error { return rewrite(value) })))
	expect(t, table, after)
}

func TestOverwritingOneKeyStaysBounded(t *testing.T) {
	table, path := newTable(t, nil)
	for i := range scale(1_000_000) {
		must(t, table.Put([]byte("key"), strconv.AppendInt([]byte("a value of some length "), int64(i), 10)))
		if i%1000 == 0 && fileSize(t, path) > 2<<20 {
			t.Fatalf("the file has %d bytes", fileSize(t, path))
		}
	}
	_, err := table.Delete([]byte("key"))
	must(t, errors.Join(err, table.Compact(t.Context()), table.Close()))
	if expectFile(t, path, nil); fileSize(t, path) > 12<<10 {
		t.Errorf("the file has %d bytes", fileSize(t, path))
	}
}

func TestNoAutoCompact(t *testing.T) {
	table, _ := newTable(t, &Options{NoAutoCompact: true})
	value := make([]byte, 1<<20)
	for range 80 { // past the first mapping, too
		must(t, table.Put(nil, value))
	}
	if dead := statsOf(t, table).Table.DeadBytes; dead != 79*int64(record.Size(0, len(value))) {
		t.Errorf("%d bytes are dead", dead)
	}
}

func TestReopeningChangesNothing(t *testing.T) {
	path := buildFile(t, numbered(100), &BuildOptions{Kind: KindTable})
	before := readFile(t, path)
	for range 100 {
		table, err := OpenTable(path, nil)
		must(t, err)
		must(t, errors.Join(table.Sync(), table.Close()))
	}
	if !bytes.Equal(readFile(t, path), before) {
		t.Error("the file changed")
	}
}

func TestLoadIsAllOrNothing(t *testing.T) {
	table, path := newTable(t, nil)
	putAll(t, table, uniform(10))
	bad := errors.New("bad input")
	wantErr(t, table.Load(t.Context(), entriesOf(numbered(5000), bad)), bad)
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	wantErr(t, table.Load(canceled, entriesOf(numbered(5000), nil)), context.Canceled)
	wantErr(t, table.Compact(canceled), context.Canceled)
	expect(t, table, uniform(10))
	must(t, table.Load(t.Context(), table.All())) // reading itself does not deadlock
	expect(t, table, uniform(10))
	expectOnly(t, path)
}

func TestUncleanTableReadsWithoutChange(t *testing.T) {
	table, path := newTable(t, nil)
	putAll(t, table, numbered(100))
	abandon(t, table)
	data := readFile(t, path)
	clear(data[boardOffset : slotsOffset+800]) // as a power cut might leave them
	r := openReader(t, writeFile(t, path, data))
	expect(t, r, numbered(100))
	if s := statsOf(t, r).Table; s.Clean || s.WriterActive || !bytes.Equal(readFile(t, path), data) {
		t.Errorf("the file changed, or is %+v", s)
	}
}

func TestDamageBeforeTheSyncIsNotATornTail(t *testing.T) {
	for _, synced := range []bool{false, true} {
		path := tempPath(t)
		table, err := Create(path, nil)
		must(t, err)
		putAll(t, table, pairs{"a": "first", "b": "second", "c": "third"})
		if synced {
			must(t, table.Sync())
		}
		abandon(t, table)
		data := bytes.Replace(readFile(t, path), []byte("second"), []byte("sec0nd"), 1)
		table, err = OpenTable(writeFile(t, path, data), nil)
		if !synced {
			must(t, err)
			expect(t, table, pairs{"a": "first"})
			must(t, table.Close())
			continue
		}
		_, readErr := Open(path, nil)
		if at := int64(bytes.Index(data, []byte("sec0nd"))); !locates(err, at) || !locates(readErr, at) {
			t.Errorf("got %v and %v", err, readErr)
		}
		if !bytes.Contains(readFile(t, path), []byte("third")) {
			t.Error("the failed recovery cleared records")
		}
	}
}

func TestRecordInsideAValueIsNotReplayed(t *testing.T) {
	path := tempPath(t)
	table, err := Create(path, nil)
	must(t, err)
	must(t, table.Put([]byte("ghost"), []byte("boo")))
	log := table.writer.core.log.Bytes
	ghost := bytes.Clone(log[:table.writer.totals.end])
	_, err = table.Delete([]byte("ghost"))
	must(t, err)
	carrier := table.writer.totals.end
	must(t, errors.Join(table.Put([]byte("carrier"), ghost), table.Put([]byte("last"), nil)))
	log[carrier]++ // now salvage searches through the value
	abandon(t, table)

	expectFile(t, path, nil)
	dst := tempPath(t)
	_, err = Salvage(t.Context(), path, dst)
	must(t, err)
	expectFile(t, dst, pairs{"last": ""})
}

func TestSyncedWritesShareAFlush(t *testing.T) {
	const writers = 8
	table, _ := newTable(t, &Options{SyncWrites: true})
	must(t, table.Put(nil, nil))
	var flushes atomic.Int32
	restore := intercept.Set(func(c intercept.Call, do func() error) error {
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
	skipOnWindows(t, "no modes, and symlinks need privileges")
	path, link := buildFile(t, numbered(5), &BuildOptions{Kind: KindTable}), tempPath(t)
	must(t, errors.Join(os.Chmod(path, 0o640), os.Symlink(path, link)))
	table, err := OpenTable(link, nil)
	must(t, err)
	must(t, errors.Join(table.Compact(t.Context()), table.Put([]byte("5"), []byte("v25")), table.Close()))
	expectFile(t, path, numbered(6))
	info, err := os.Stat(path)
	must(t, err)
	if target, _ := os.Readlink(link); target != path || info.Mode().Perm() != 0o640 {
		t.Errorf("the link leads to %q, and the mode is %v", target, info.Mode())
	}
}

func TestBackupAndFreeze(t *testing.T) {
	table, path := newTable(t, &Options{Capacity: 500})
	putAll(t, table, numbered(300))
	putAll(t, table, numbered(300))
	for _, from := range []*Table{table, openReader(t, path).(*Table)} {
		backup, frozen := tempPath(t), tempPath(t)
		must(t, errors.Join(from.Backup(t.Context(), backup), from.Freeze(t.Context(), frozen, nil)))
		r := openReader(t, backup)
		expect(t, r, numbered(300))
		if s := statsOf(t, r).Table; !s.Clean || s.DeadBytes != 0 || s.Capacity != 500 || s.AutoGrow {
			t.Errorf("the backup is %+v", s)
		}
		if !slices.Equal(readFile(t, frozen), readFile(t, buildFile(t, numbered(300), nil))) {
			t.Error("freezing and building give different bytes")
		}
		if from.Backup(t.Context(), path) == nil || from.Freeze(t.Context(), path, nil) == nil {
			t.Error("a copy replaced its source")
		}
	}
}

func TestRewriteSparesWhatTookThePath(t *testing.T) {
	table, path := newTable(t, nil)
	must(t, os.Rename(path, path+".old"))
	if table.Compact(t.Context()) == nil {
		t.Error("a table that had been moved came back")
	}
	buildAt(t, path, numbered(3), nil)
	if table.Compact(t.Context()) == nil {
		t.Error("it replaced another file")
	}
	expectFile(t, path, numbered(3))
}

// Its last writer may have been killed just after renaming it there.
func TestSyncOfACleanTableCoversItsName(t *testing.T) {
	path, synced := buildFile(t, numbered(3), &BuildOptions{Kind: KindTable}), false
	defer intercept.Set(func(c intercept.Call, do func() error) error {
		synced = synced || c.Op == intercept.SyncDir
		return do()
	})()
	table, err := OpenTable(path, nil)
	must(t, err)
	if must(t, table.Sync()); !synced {
		t.Error("the directory was not synced")
	}
	must(t, table.Close())
}

// Where prefetching is a real load, it must not stray past the end of the file.
func TestGetManyOfAnEmptyLog(t *testing.T) {
	table, _ := newTable(t, nil)
	must(t, table.GetMany([][]byte{{1}}, func(int, []byte) error { return errors.New("found") }))
}

func TestGetManyOutlastsItsFile(t *testing.T) {
	table, _ := newTable(t, nil)
	want := numbered(10 * groupSize)
	putAll(t, table, want)
	var keys [][]byte
	for _, key := range want.keys() {
		keys = append(keys, []byte(key))
	}
	last, next := keys[len(keys)-1], 0
	must(t, table.GetMany(keys, func(i int, value []byte) error {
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
	skipOnWindows(t, "a mapped file cannot be shortened")
	table, path := newTable(t, nil)
	putAll(t, table, numbered(10))
	_, end := table.writer.view.span(0, table.writer.totals.end)
	abandon(t, table)
	table, err := OpenTable(path, nil)
	must(t, err)
	if size := fileSize(t, path); size != end {
		t.Errorf("the file has %d bytes, and its log ends at %d", size, end)
	}
	must(t, table.Close())
}
