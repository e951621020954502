package index

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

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
func examine(t *testing.T, path string, want Pairs, offset int64, what string) {
	t.Helper()
	accesses := []Access{AccessAuto, AccessRandom}
	if offset%8 != 0 { // it checks whole blocks too, so some of each will do
		accesses = accesses[:1]
	}
	for _, access := range accesses {
		r, err := Open(path, &Options{Access: access})
		if err == nil {
			CheckAnswers(t, r, want, what)
			err = r.Verify(t.Context())
			Must(t, r.Close())
		}
		if !locates(err, offset) {
			t.Fatalf("%s: got %v", what, err)
		}
	}
	if r, err := Open(path, &Options{SkipChecksums: true}); err == nil {
		Exercise(r, want.Keys())
	}
}

// smallFile returns a file with a little of everything that its kind has.
func smallFile(t *testing.T, opts *BuildOptions) (string, Pairs) {
	want := Pairs{"a": "1", "four": "", "nine long": "333", "long": strings.Repeat("x", 260)}
	maps.Copy(want, Uniform(8)) // most records in cells, for the quick path
	if opts.Kind != KindTable {
		return buildFile(t, want, opts), want
	}
	path := TempPath(t)
	table, err := Create(path, &Options{Capacity: 16})
	Must(t, err)
	var b Batch
	b.Put([]byte("a"), []byte("0"))
	b.Put([]byte("gone"), []byte("soon"))
	Must(t, table.Apply(&b))
	PutAll(t, table, want)
	_, err = table.Delete([]byte("gone"))
	Must(t, errors.Join(err, table.Close()))
	return path, want
}

func TestEveryBitFlip(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path, want := smallFile(t, opts)
		f, err := os.OpenFile(path, os.O_RDWR, 0)
		Must(t, err)
		defer func() { Must(t, f.Close()) }()
		for offset, b := range ReadFile(t, path) {
			for bit := range 8 {
				// The zeros after a table's headers are 8 KiB of one case: a bit a byte will do.
				padding := opts.Kind == KindTable && offset < 2*format.BlockSize && offset%format.BlockSize >= format.HeaderSize
				// So are the two copies of the tokens, most of which are not in use.
				if opts.Compress && offset > 400 && offset%format.BlockSize > 600 && offset%29 != 0 {
					continue
				}
				if (padding || opts.Compress && offset > 400 || Scale(10) == 1) && bit != offset%8 || Scale(10) == 1 && offset > 1000 && offset%37 != 0 {
					continue
				}
				_, err := f.WriteAt([]byte{b ^ 1<<bit}, int64(offset))
				Must(t, err)
				examine(t, path, want, int64(offset), fmt.Sprintf("bit %d of byte %d", bit, offset))
			}
			_, err := f.WriteAt([]byte{b}, int64(offset))
			Must(t, err)
		}
	})
}

func TestEveryTruncation(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path, want := smallFile(t, opts)
		for size := FileSize(t, path) - 1; size > 0; size -= int64(1 + (10-Scale(10))*4) {
			Must(t, os.Truncate(path, size))
			examine(t, path, want, size, fmt.Sprintf("cut to %d bytes", size))
		}
	})
}

func TestEveryBlockZeroed(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := Ragged(1500, 30)
		path := buildFile(t, want, opts)
		good := ReadFile(t, path)
		for at := 0; at < len(good); at += format.BlockSize {
			bad := bytes.Clone(good)
			block := bad[at:min(at+format.BlockSize, len(bad))]
			first := bytes.IndexFunc(block, func(r rune) bool { return r != 0 })
			clear(block)
			examine(t, WriteFile(t, path, bad), want, int64(at+first), fmt.Sprintf("block at %d zeroed", at))
		}
	})
}

func TestCutShortWhileMapped(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be cut")
	SkipIfEmulated(t, NoFaultAddress)
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := Ragged(1000, 2)
		for i, keep := range slices.Repeat([]float64{0.999, 0.7, 0.05, 0}, 3) {
			path := buildFile(t, want, opts)
			r, err := Open(path, &Options{Access: Access(i % 3)})
			Must(t, err)
			defer func() { Must(t, r.Close()) }()
			Expect(t, r, want) // every block now counts as checked
			Must(t, os.Truncate(path, int64(keep*float64(FileSize(t, path)))))
			CheckAnswers(t, r, want, fmt.Sprint("cut to ", keep))
			if _, err := r.Stats(); err == nil || r.Verify(t.Context()) == nil {
				t.Errorf("cut to %v, Stats or Verify passed", keep)
			}
		}
	})
}

func TestWriterCutShortWhileMapped(t *testing.T) {
	SkipOnWindows(t, "a mapped file cannot be cut")
	SkipIfEmulated(t, NoFaultAddress)
	path := TempPath(t)
	table, err := Create(path, nil)
	Must(t, err)
	PutAll(t, table, Numbered(100))
	Must(t, os.Truncate(path, 0))
	WantErr(t, table.Put([]byte("k"), nil), ErrCorrupt)
	WantErr(t, table.Close(), ErrCorrupt)
}

func TestDamageFarIntoALongValue(t *testing.T) {
	long := make([]byte, 5*format.BlockSize)
	_, _ = rand.NewChaCha8([32]byte{}).Read(long) // never fails
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Pairs{"long": string(long)}, opts)
		data := ReadFile(t, path)
		data[bytes.Index(data, long[len(long)-20:])]++
		r := openReader(t, WriteFile(t, path, data))
		for range 2 { // the first try checks the blocks before the damage
			ExpectNoHit(t, r, "long", ErrCorrupt)
		}
	})
}
