package index

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"sync"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/internal/intercept"
)

// extents returns the bytes of the file that hold each key's record.
func extents(t *testing.T, path string, p pairs) map[string]Region {
	r, where := openReader(t, path), map[string]Region{}
	for key := range p {
		var at, size uint64
		switch r := r.(type) {
		case *Table:
			var m match
			v := r.current.Load()
			must(t, v.find(&m, []byte(key), v.hasher.sum([]byte(key))))
			at, size = v.logOffset+m.offset, uint64(len(m.record))
		case *Static:
			v := r.current.Load()
			if v.Packed {
				h, bucket := v.packedRoute([]byte(key), v.hasher.sum([]byte(key)))
				from, to := v.extent(bucket)
				at = from + v.packedSlot(from, to, h).Offset()
				_, _, end, err := v.packedRecord(at, to)
				must(t, err)
				size = end - at
				break
			}
			var c []byte
			at, c = v.cellAt(v.slot(v.route([]byte(key), v.hasher.sum([]byte(key)))))
			if size = uint64(len(c)); v.cell.IsPointer(c) {
				_, _, next, err := v.overflowRecord(cell.Pointer(c))
				must(t, err)
				at, size = v.overflow+cell.Pointer(c), next-cell.Pointer(c)
			}
		}
		where[key] = Region{Offset: int64(at), Bytes: int64(size)}
	}
	must(t, r.Close())
	return where
}

func overlap(a, b Region) bool { return a.Offset < b.Offset+b.Bytes && b.Offset < a.Offset+a.Bytes }

// salvaged salvages a damaged copy, and checks that it keeps exactly the records
// outside the damage, and reports the rest.
func salvaged(t *testing.T, data []byte, damage Region, all pairs, where map[string]Region) {
	t.Helper()
	src, dst := writeFile(t, tempPath(t), data), tempPath(t)
	report, err := Salvage(t.Context(), src, dst)
	must(t, err)
	want := maps.Clone(all)
	for key, record := range where {
		if !overlap(record, damage) {
			continue
		}
		delete(want, key)
		reported := false
		for _, lost := range report.Lost {
			reported = reported || overlap(lost, record)
		}
		if !reported {
			t.Fatalf("damage at %+v: %+v is not in %+v", damage, record, report.Lost)
		}
	}
	if report.Keys != int64(len(want)) || len(want) == len(all) && report.Lost != nil || !bytes.Equal(readFile(t, src), data) {
		t.Fatalf("damage at %+v: got %+v, want %d keys and the source unchanged", damage, report, len(want))
	}
	expectFile(t, dst, want)
}

func TestSalvageLosesOnlyTheDamagedBlock(t *testing.T) {
	skipSyncs(t)
	noise := rand.NewChaCha8([32]byte{})
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		for _, all := range []pairs{ragged(700, 20), ragged(60, 1), uniform(900), goldenVariedPairs()} {
			path := buildFile(t, all, opts)
			good, where := readFile(t, path), extents(t, path, all)
			for at := 0; at < len(good); at += blockSize {
				bad := bytes.Clone(good)
				block := bad[at:min(at+blockSize, len(bad))]
				for i := range block {
					block[i] ^= byte(noise.Uint64()) | 1
				}
				salvaged(t, bad, Region{Offset: int64(at), Bytes: int64(len(block))}, all, where)
			}
			cut := len(good) * 3 / 4 / blockSize * blockSize
			salvaged(t, good[:cut], Region{Offset: int64(cut), Bytes: 1 << 40}, all, where)
		}
	})
}

func TestSalvageOfATableReplaysItsHistory(t *testing.T) {
	path := tempPath(t)
	table, err := Create(path, &Options{Capacity: 3})
	must(t, err)
	apply := func(changes ...string) {
		var b Batch
		for i := 0; i < len(changes); i += 2 {
			if changes[i+1] == "" {
				b.Delete([]byte(changes[i]))
			} else {
				b.Put([]byte(changes[i]), []byte(changes[i+1]))
			}
		}
		must(t, table.Apply(&b))
	}
	apply("a", "old", "gone", "1", "returns", "2")
	apply("gone", "", "returns", "", "a", "damaged", "b", "3", "c", "4")
	must(t, table.Sync())
	apply("b", "of a batch", "c", "cut off")
	abandon(t, table)

	data := readFile(t, path)
	data[bytes.LastIndex(data, []byte("returns"))]++
	for _, value := range []string{"damaged", "cut off"} {
		data[bytes.Index(data, []byte(value))]++
	}
	dst := tempPath(t)
	report, err := Salvage(t.Context(), writeFile(t, path, data), dst)
	must(t, err)
	expectFile(t, dst, pairs{"a": "old", "returns": "2", "b": "3", "c": "4"})
	if len(report.Lost) != 2 || report.Lost[0].Bytes != 13+14 || report.Lost[1].Bytes != 14+17+14 {
		t.Errorf("lost %+v", report.Lost)
	}
}

func TestSalvageRefuses(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, numbered(10), opts)
		if _, err := Salvage(t.Context(), path, path); err == nil {
			t.Error("it replaced its source")
		}
		data := bytes.ReplaceAll(readFile(t, path), fmt.Append(nil, magic, string(rune(max(opts.FormatVersion, 1)))), fmt.Append(nil, magic, "\x03"))
		_, err := Salvage(t.Context(), writeFile(t, path, data), tempPath(t))
		if !errors.Is(err, ErrCorrupt) {
			t.Errorf("without a header: %v", err)
		}
	})
}

func TestSalvageRefusesATableThatIsBeingWritten(t *testing.T) {
	table, path := newTable(t, nil)
	putAll(t, table, numbered(10))
	dst := tempPath(t)
	_, err := Salvage(t.Context(), path, dst)
	wantErr(t, err, ErrLocked)

	skipOnWindows(t, "a mapped file cannot be shortened")
	abandon(t, table)
	var came bool
	defer intercept.Set(func(c intercept.Call, do func() error) error {
		err := do()
		if c.Op == intercept.Map && !came { // a writer comes, cuts the file, and goes
			came = true
			table, err := OpenTable(path, nil)
			must(t, err)
			must(t, table.Close())
		}
		return err
	})()
	_, err = Salvage(t.Context(), path, dst)
	wantErr(t, err, ErrLocked)
	if _, err := os.Stat(dst); err == nil {
		t.Error("it wrote a copy all the same")
	}
}

// polledContext calls poll whenever a long loop asks whether to stop.
type polledContext struct {
	context.Context
	poll func()
}

func (c polledContext) Err() error {
	c.poll()
	return c.Context.Err()
}

func TestSalvageNoticesAWriterThatArrivesMeanwhile(t *testing.T) {
	path := buildFile(t, numbered(10), &BuildOptions{Kind: KindTable})
	arrive := sync.OnceFunc(func() {
		table, err := OpenTable(path, nil)
		must(t, err)
		t.Cleanup(func() { must(t, table.Close()) })
	})
	_, err := Salvage(polledContext{t.Context(), arrive}, path, tempPath(t))
	wantErr(t, err, ErrLocked)
}
