package index

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

func TestEmptyKeyEmptyValueAbsentKey(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := Pairs{"": "of the empty key", "empty": "", "\x00\t\n\xff": "\xff\n\x00"}
		r := openReader(t, buildFile(t, want, opts))
		Expect(t, r, want)
		if value, _, _ := r.Get([]byte("empty")); value == nil {
			t.Error("an empty value is nil")
		}
		for key, want := range map[string]string{"": "[of the empty key", "empty": "[", "absent": "["} {
			if got, _, err := r.GetAppend([]byte("["), []byte(key)); string(got) != want || err != nil {
				t.Errorf("GetAppend(%q) = %q, %v", key, got, err)
			}
		}
	})
}

func TestCallbacks(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		r, key, stop := openReader(t, buildFile(t, Numbered(100), opts)), []byte("7"), errors.New("stop")
		_, err := r.View(key, func([]byte) error { return stop })
		WantErr(t, err, stop)
		calls := 0
		WantErr(t, r.GetMany([][]byte{key, key}, func(int, []byte) error { calls++; return stop }), stop)
		if calls != 1 {
			t.Errorf("GetMany made %d calls", calls)
		}
		func() {
			defer func() {
				if got := recover(); got != "the caller's own" {
					t.Errorf("recovered %v", got)
				}
			}()
			_, _ = r.View(key, func([]byte) error { panic("the caller's own") })
		}()

		// A value outlives Close for as long as its callback runs, and a copy for ever.
		kept, _, _ := r.Get(key)
		_, err = r.View(key, func(value []byte) error {
			if err := r.Close(); err != nil || string(value) != "v49" {
				t.Errorf("after Close (%v) the value is %q", err, value)
			}
			return nil
		})
		if err != nil || string(kept) != "v49" {
			t.Errorf("kept %q, with %v", kept, err)
		}
	})
}

func TestClosed(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Numbered(100), opts)
		for range 50 {
			r := openReader(t, path)
			var started, done sync.WaitGroup
			for range 3 {
				started.Add(1)
				done.Go(func() {
					started.Done()
					for {
						value, _, getErr := r.Get([]byte("9"))
						_, allErr := Contents(r)
						if err := cmp.Or(getErr, allErr); errors.Is(err, ErrClosed) {
							return
						} else if err != nil || string(value) != "v81" {
							t.Errorf("got %q, %v", value, err)
							return
						}
						runtime.Gosched()
					}
				})
			}
			started.Wait()
			Must(t, r.Close())
			done.Wait()

			_, hasErr := r.Has(nil)
			_, statsErr := r.Stats()
			_, allErr := Contents(r)
			manyErr := r.GetMany(nil, func(int, []byte) error { return nil })
			for _, err := range []error{hasErr, statsErr, allErr, manyErr, r.Verify(t.Context())} {
				WantErr(t, err, ErrClosed)
			}
		}
	})
}

func TestNothingLeaks(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Numbered(100), opts)
		descriptors := func() int {
			entries, err := os.ReadDir("/proc/self/fd")
			Must(t, err)
			return len(entries)
		}
		before := descriptors()
		for i := range 1000 {
			r, err := Open(path, &Options{Access: Access(i % 3)})
			Must(t, err)
			for _, err := range r.All() {
				Must(t, errors.Join(err, r.Close()))
				break
			}
			if table, err := OpenTable(path, nil); !errors.Is(err, ErrKind) {
				Must(t, errors.Join(err, table.Close()))
			}
		}
		if after := descriptors(); after > before || bytes.Contains(ReadFile(t, "/proc/self/maps"), []byte(path)) {
			t.Errorf("a mapping is left, or descriptors went from %d to %d", before, after)
		}
	})
}

func TestOpenWhatIsNoIndex(t *testing.T) {
	newer := func(opts *BuildOptions) []byte {
		data := ReadFile(t, buildFile(t, Numbered(3), opts))
		data[len(format.Magic)] = 3
		(*format.RawHeader)(data).Seal()
		return data
	}
	archive := append(bytes.Repeat([]byte("tar "), 128), ReadFile(t, buildFile(t, Numbered(3), nil))...)
	for _, c := range []struct {
		data []byte
		want error
		says string
	}{
		{nil, ErrNotIndex, "is empty"},
		{[]byte("key\tvalue\n"), ErrNotIndex, "starts with"},
		{archive, ErrNotIndex, "starts with"},
		{newer(&BuildOptions{FormatVersion: 2}), ErrVersion, "version 3"},
		{newer(&BuildOptions{Kind: KindTable}), ErrVersion, "version 3"},
	} {
		path := WriteFile(t, TempPath(t), c.data)
		r, openErr := Open(path, nil)
		_, staticErr := OpenStatic(path, nil)
		_, tableErr := OpenOrCreate(path, nil)
		_, bytesErr := FromBytes(c.data, nil)
		for _, err := range []error{openErr, staticErr, tableErr, bytesErr} {
			if WantErr(t, err, c.want); !strings.Contains(err.Error(), c.says) {
				t.Errorf("%q does not say %q", err, c.says)
			}
		}
		if r != nil || !bytes.Equal(ReadFile(t, path), c.data) {
			t.Error("there is a reader, or the file changed")
		}
		ExpectOnly(t, path)
	}

	_, err := OpenOrCreate(t.TempDir(), nil)
	if WantErr(t, err, ErrNotIndex); !strings.Contains(err.Error(), "directory") {
		t.Errorf("got %v", err)
	}
	_, err = Open(TempPath(t), nil)
	WantErr(t, err, fs.ErrNotExist)
	_, err = OpenTable(buildFile(t, nil, nil), nil)
	WantErr(t, err, ErrKind)
	_, err = OpenStatic(buildFile(t, nil, &BuildOptions{Kind: KindTable}), nil)
	WantErr(t, err, ErrKind)
}

func TestNoAllocations(t *testing.T) {
	if RaceEnabled {
		t.Skip("the race detector allocates")
	}
	SkipOnWindows(t, "a table copies values for callbacks")
	check := func(t *testing.T, name string, call func()) {
		if n := testing.AllocsPerRun(100, call); n != 0 {
			t.Errorf("%s allocates %v times", name, n)
		}
	}
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Ragged(1000, 3), opts)
		r, dst := openReader(t, path), make([]byte, 0, 1000)
		keys := [][]byte{[]byte("key-3"), []byte("key-4"), bytes.Repeat([]byte("absent"), 10)}
		for _, key := range keys {
			check(t, "GetAppend", func() { _, _, _ = r.GetAppend(dst, key) })
			check(t, "Has", func() { _, _ = r.Has(key) })
			check(t, "View", func() { _, _ = r.View(key, func([]byte) error { return nil }) })
		}
		check(t, "GetMany", func() { _ = r.GetMany(keys, func(int, []byte) error { return nil }) })
	})
	table, _ := newTable(t, nil)
	check(t, "Put, Get and Delete with keys on the stack", func() {
		var key, value [8]byte
		_ = table.Put(key[:], value[:])
		_, _, _ = table.GetAppend(value[:0], key[:])
		_, _ = table.Delete(key[:])
	})
}

func TestStatsCoverTheFile(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, Pairs{"": "", "a": "b", "cd": "e", "long": strings.Repeat("x", 5000)}, opts)
		s := StatsOf(t, openReader(t, path))
		var end int64
		for _, r := range s.Regions {
			if r.Offset != end {
				t.Errorf("%+v does not start at %d", r, end)
			}
			end += r.Bytes
		}
		sizes := s.RecordSizes
		if end != FileSize(t, path) || end != s.FileBytes || s.Keys != 4 || s.KeyBytes != 7 || s.ValueBytes != 5002 ||
			len(sizes) != 14 || sizes[0] != 1 || sizes[2] != 2 || sizes[13] != 1 {
			t.Errorf("regions end at %d, in %+v", end, s)
		}
	})
}

func TestLengthLimits(t *testing.T) {
	key := make([]byte, MaxKeySize+1)
	want := Pairs{string(key[1:]): "at the limit"}
	table, _ := newTable(t, nil)
	path := TempPath(t)
	b, err := NewBuilder(path, nil)
	Must(t, err)
	for _, put := range []func(key, value []byte) error{b.Add, table.Put, func(key, value []byte) error {
		var batch Batch
		batch.Put([]byte("must not be written"), nil)
		if batch.Put(key, value); len(key) <= MaxKeySize && len(value) <= MaxValueSize {
			return nil
		}
		return table.Apply(&batch)
	}} {
		WantErr(t, put(key, nil), ErrTooLarge)
		if strconv.IntSize == 64 && !RaceEnabled {
			WantErr(t, put(nil, Zeros(t, MaxValueSize+1)), ErrTooLarge)
		}
		Must(t, put(key[1:], []byte("at the limit")))
	}
	Must(t, b.Finish(t.Context()))
	expectFile(t, path, want)
	Expect(t, table, want)
}

// Every length of key and value around the edges of the quick paths, with those
// paths and without.
func TestQuickAndPlainPathsAgree(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		for _, valueLen := range []int{8, 32, 0, 1, 7, 9, 15, 16, 33, 127, 128}[:Scale(10)+1] {
			for _, keyLen := range []int{3, 4, 7, 8, 9, 16, 17, 24, 25, 31, 32, 33} {
				want := Pairs{strings.Repeat("\x00", keyLen): strings.Repeat("\x00", valueLen)}
				for i := range keyLen { // keys that differ in one byte
					want[strings.Repeat("k", i)+"K"+strings.Repeat("k", keyLen-i-1)] = fmt.Sprintf("%0200d", i*7919)[200-valueLen:]
				}
				if keyLen%2 == 1 {
					want["vary"] = "v"
					delete(want, strings.Repeat("\x00", keyLen))
				}
				path := buildFile(t, want, opts)
				for _, plain := range []bool{false, true} {
					r, err := Open(path, new(intercept.With(Options{}, &intercept.System{PlainLookups: plain})))
					Must(t, err)
					Expect(t, r, want)
					for _, key := range []string{strings.Repeat("\x00", keyLen), strings.Repeat("k", keyLen)} {
						_, present := want[key]
						if found, err := r.Has([]byte(key)); found != present || err != nil {
							t.Fatalf("Has(%q) = %v, %v", key, found, err)
						}
					}
					Must(t, r.Close())
				}
			}
		}
	})
}

func TestValueMayOverwriteItsKey(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := Uniform(100)
		r := openReader(t, buildFile(t, want, opts))
		Expect(t, r, want)
		for key, value := range want {
			buf := []byte(key)
			if got, _, err := r.GetAppend(buf[:0], buf); string(got) != value || err != nil {
				t.Fatalf("got %q, %v; want %q", got, err, value)
			}
		}
	})
}

func TestValueStaysInsideDst(t *testing.T) {
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		want := Uniform(1000)
		r := openReader(t, buildFile(t, want, opts))
		Expect(t, r, want) // which checks the blocks, as the quick path needs
		for _, key := range want.Keys()[:10] {
			for end := 2; end <= 2+len(want[key]); end++ {
				buf := bytes.Repeat([]byte("#"), 16)
				got, _, err := r.GetAppend(buf[:2:end], []byte(key))
				if string(got) != "##"+want[key] || err != nil || strings.Trim(string(buf[end:]), "#") != "" {
					t.Fatalf("a capacity of %d gave %q, %v and left %q", end, got, err, buf)
				}
			}
		}
	})
}

func TestEveryAccessGivesTheSameAnswers(t *testing.T) {
	want := Catalogue(2000)
	maps.Copy(want, LengthsOfEverySize())
	eachKind(t, func(t *testing.T, opts *BuildOptions) {
		path := buildFile(t, want, opts)
		for _, o := range []Options{{Access: AccessRandom}, {Access: AccessRandom, SkipChecksums: true}, {Access: AccessPreload}} {
			r, err := Open(path, &o)
			Must(t, err)
			for _, key := range want.Keys() { // first, while nothing is checked
				if value, _, err := r.Get([]byte(key)); string(value) != want[key] || err != nil {
					t.Fatalf("%+v: %.20q gave %.20q, %v", o, key, value, err)
				}
			}
			Expect(t, r, want)
			Must(t, r.Close())
		}
	})
}
