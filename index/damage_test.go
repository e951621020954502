package index

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"testing"
)

// checkAnswers fails if r gives a wrong answer, or any error but ErrCorrupt.
func checkAnswers(t fataler, r Reader, want pairs, what string) {
	t.Helper()
	check := func(key string, value []byte, found bool, err error) {
		if v, ok := want[key]; err == nil && (found != ok || string(value) != v) || err != nil && !errors.Is(err, ErrCorrupt) {
			t.Fatalf("%s: key %q gave %q, %v, %v", what, key, value, found, err)
		}
	}
	keys := [][]byte{nil, []byte("absent")}
	for k := range want {
		keys = append(keys, []byte(k))
	}
	for _, key := range append(keys, keys...) { // the quick paths serve only what is checked
		value, found, err := r.Get(key)
		check(string(key), value, found, err)
	}
	many, all := pairs{}, pairs{}
	manyErr := r.GetMany(keys, func(i int, value []byte) error {
		check(string(keys[i]), value, true, nil)
		many[string(keys[i])] = ""
		return nil
	})
	var allErr error
	for e, err := range r.All() {
		check(string(e.Key), e.Value, true, err)
		all[string(e.Key)], allErr = "", err
	}
	if manyErr == nil && len(many) != len(want) || allErr == nil && len(all) != len(want) {
		t.Fatalf("%s: GetMany gave %d keys and All %d, of %d", what, len(many), len(all), len(want))
	}
}

// locates reports whether err names a range that holds offset.
func locates(err error, offset int64) bool {
	if list, ok := err.(interface{ Unwrap() []error }); ok {
		for _, err := range list.Unwrap() {
			if locates(err, offset) {
				return true
			}
		}
	}
	c, ok := errors.AsType[*CorruptError](err)
	return ok && c.Region.Name != "" && c.Region.Offset <= offset && offset < c.Region.Offset+c.Region.Bytes
}

// examine opens a damaged file and checks that it is named as such at offset.
func examine(t *testing.T, path string, want pairs, offset int64, what string) {
	t.Helper()
	r, err := Open(path, nil)
	if err == nil {
		checkAnswers(t, r, want, what)
		err = r.Verify(t.Context())
		must(t, r.Close())
	}
	if !locates(err, offset) {
		t.Fatalf("%s: got %v", what, err)
	}
	if r, err = Open(path, &Options{SkipChecksums: true}); err == nil {
		exercise(r, want.keys())
	}
}

// exercise makes every kind of call, for which any result but a panic will do,
// and closes r.
func exercise(r Reader, keys []string) {
	var list [][]byte
	for _, k := range keys {
		list = append(list, []byte(k))
		_, _, _ = r.Get([]byte(k))
	}
	_ = r.GetMany(list, func(int, []byte) error { return nil })
	_, _ = contents(r)
	_, _ = r.Stats()
	_ = r.Verify(background)
	_ = r.Close()
}

// smallFile returns a file with a little of everything that its kind has.
func smallFile(t *testing.T, opts *BuildOptions) (string, pairs) {
	want := pairs{"a": "1", "four": "", "nine long": "333", "long": strings.Repeat("x", 260)}
	maps.Copy(want, uniform(8)) // most records in cells, for the quick path
	if opts.Kind != KindTable {
		return buildFile(t, want, opts), want
	}
	path := tempPath(t)
	table, err := Create(path, &Options{Capacity: 16})
	must(t, err)
	var b Batch
	b.Put([]byte("a"), []byte("0"))
	b.Put([]byte("gone"), []byte("soon"))
	must(t, table.Apply(&b))
	putAll(t, table, want)
	_, err = table.Delete([]byte("gone"))
	must(t, errors.Join(err, table.Close()))
	return path, want
}

func TestEveryBitFlip(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path, want := smallFile(t, opts)
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		must(t, err)
		defer func() { must(t, f.Close()) }()
		for offset, b := range readFile(t, path) {
			for bit := range 8 {
				// The zeros after a table's headers are 8 KiB of one case: a bit a byte will do.
				padding := opts.Kind == KindTable && offset < boardOffset && offset%blockSize >= headerSize
				if (padding || scale(10) == 1) && bit != offset%8 || scale(10) == 1 && offset > 1000 && offset%37 != 0 {
					continue
				}
				_, err := f.WriteAt([]byte{b ^ 1<<bit}, int64(offset))
				must(t, err)
				examine(t, path, want, int64(offset), fmt.Sprintf("bit %d of byte %d", bit, offset))
			}
			_, err := f.WriteAt([]byte{b}, int64(offset))
			must(t, err)
		}
	})
}

func TestEveryTruncation(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path, want := smallFile(t, opts)
		for size := fileSize(t, path) - 1; size > 0; size -= int64(1 + (10-scale(10))*4) {
			must(t, os.Truncate(path, size))
			examine(t, path, want, size, fmt.Sprintf("cut to %d bytes", size))
		}
	})
}

func TestEveryBlockZeroed(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := ragged(1500, 30)
		path := buildFile(t, want, opts)
		good := readFile(t, path)
		for at := 0; at < len(good); at += blockSize {
			bad := bytes.Clone(good)
			block := bad[at:min(at+blockSize, len(bad))]
			first := bytes.IndexFunc(block, func(r rune) bool { return r != 0 })
			clear(block)
			examine(t, writeFile(t, path, bad), want, int64(at+first), fmt.Sprintf("block at %d zeroed", at))
		}
	})
}

func TestCutShortWhileMapped(t *testing.T) {
	skipOnWindows(t, "a mapped file cannot be cut")
	skipIfEmulated(t, noFaultAddress)
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := ragged(1000, 2)
		for _, keep := range []float64{0.999, 0.7, 0.05, 0} {
			path := buildFile(t, want, opts)
			r := openReader(t, path)
			expect(t, r, want) // every block now counts as checked
			must(t, os.Truncate(path, int64(keep*float64(fileSize(t, path)))))
			checkAnswers(t, r, want, fmt.Sprint("cut to ", keep))
			if _, err := r.Stats(); err == nil || r.Verify(t.Context()) == nil {
				t.Errorf("cut to %v, Stats or Verify passed", keep)
			}
		}
	})
}

func TestWriterCutShortWhileMapped(t *testing.T) {
	skipOnWindows(t, "a mapped file cannot be cut")
	skipIfEmulated(t, noFaultAddress)
	path := tempPath(t)
	table, err := Create(path, nil)
	must(t, err)
	putAll(t, table, numbered(100))
	must(t, os.Truncate(path, 0))
	wantErr(t, table.Put([]byte("k"), nil), ErrCorrupt)
	wantErr(t, table.Close(), ErrCorrupt)
}

// Checksums cannot catch a builder's mistake, or slots that a disk failed to write.
func TestVerifyLooksBehindChecksums(t *testing.T) {
	t.Run("static", func(t *testing.T) {
		data := readFile(t, buildFile(t, uniform(100), nil))
		l, _ := newStaticLayout(decodeHeader[staticHeader]((*rawHeader)(data)))
		data[l.buckets+1]++
		s, err := FromBytes(resealStatic(data), nil)
		must(t, err)
		if err := s.Verify(t.Context()); err == nil || !strings.Contains(err.Error(), "does not reach its slot") {
			t.Fatalf("got %v", err)
		}
	})
	for says, change := range map[string]func(*Table) error{
		"is not reached":     func(table *Table) error { return table.Put([]byte("5"), []byte("new")) },
		"and the log has 19": func(table *Table) error { _, err := table.Delete([]byte("5")); return err },
	} {
		path := buildFile(t, numbered(20), &BuildOptions{Kind: KindTable, Capacity: 20})
		old := readFile(t, path)
		table, err := OpenTable(path, nil)
		must(t, err)
		logOffset := table.writer.header.logOffset()
		must(t, errors.Join(change(table), table.Close()))
		data := readFile(t, path)
		copy(data[slotsOffset:logOffset], old[slotsOffset:])
		if err := openReader(t, writeFile(t, path, data)).Verify(t.Context()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}
