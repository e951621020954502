//go:build !wasm

package file_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/internal/intercept"
)

func check(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func temp(t *testing.T, path, text string) *file.File {
	t.Helper()
	f, err := file.CreateTemp(path)
	check(t, err, nil)
	t.Cleanup(func() { check(t, f.Close(), nil) })
	_, err = f.WriteAt([]byte(text), 0)
	check(t, err, nil)
	return f
}

func expectDir(t *testing.T, path, text string) {
	t.Helper()
	entries, _ := os.ReadDir(filepath.Dir(path))
	if data, err := os.ReadFile(path); string(data) != text || len(entries) != 1 {
		t.Fatalf("read %q, %v among %v; want %q alone", data, err, entries, text)
	}
}

func TestPublish(t *testing.T) {
	path := filepath.Join(t.TempDir(), strings.Repeat("n", 250))
	first, second, unused := temp(t, path, "first"), temp(t, path, "second"), temp(t, path, "unused")
	scratch, err := file.Scratch(path)
	check(t, err, nil)
	check(t, errors.Join(first.Sync(), first.PublishNew(), first.SyncDir(), first.Close()), nil)
	check(t, second.PublishNew(), fs.ErrExist)
	check(t, errors.Join(second.Publish(), second.Close(), unused.Close(), scratch.Close()), nil)
	expectDir(t, path, "second")
}

func TestReplaced(t *testing.T) {
	if !file.ReplacesOpenFiles {
		t.Skip("an open file cannot be replaced")
	}
	path := filepath.Join(t.TempDir(), "f")
	old := temp(t, path, "old")
	check(t, old.Publish(), nil)
	for _, want := range []bool{false, true} {
		if got, err := old.Replaced(); got != want || err != nil {
			t.Fatalf("Replaced = %v, %v", got, err)
		}
		check(t, temp(t, path, "new").Publish(), nil)
	}
}

func TestLockAndAnnounce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	holder := temp(t, path, "text")
	check(t, holder.Publish(), nil)
	m, err := holder.Map(4)
	check(t, err, nil)
	reader, err := file.Open(path)
	check(t, err, nil)
	rival, err := file.OpenWritable(path)
	check(t, err, nil)

	for _, step := range []struct {
		do        func() error
		announced bool
		lock      error
	}{
		{holder.Sync, false, file.ErrLocked},
		{holder.Announce, true, file.ErrLocked},
		{holder.Close, false, nil}, // though it is still mapped
	} {
		check(t, step.do(), nil)
		if got, err := reader.Announced(); got != step.announced || err != nil {
			t.Fatalf("Announced = %v, %v; want %v", got, err, step.announced)
		}
		check(t, rival.Lock(), step.lock)
	}
	if string(m.Bytes()) != "text" {
		t.Errorf("the mapping holds %q", m.Bytes())
	}
	check(t, errors.Join(m.Close(), m.Close(), reader.Close(), rival.Close()), nil)
}

func TestWriteThroughAMapping(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	f := temp(t, path, "ab")
	check(t, f.Reserve(2, 10_000), nil)
	m, err := f.MapGrowing(10_000)
	check(t, err, nil)
	copy(m.Bytes()[9998:], "yz")
	check(t, errors.Join(m.Sync(9998, 10_000), m.Close(), f.Publish(), f.Close()), nil)
	expectDir(t, path, "ab"+string(make([]byte, 9996))+"yz")
}

func TestErrorsNameTheCallersPath(t *testing.T) {
	dir := t.TempDir()
	_, err := file.Open(dir)
	check(t, err, file.ErrNotRegular)
	t.Chdir(dir)
	_, err = file.CreateTemp("missing/f")
	if check(t, err, fs.ErrNotExist); !strings.Contains(err.Error(), " missing/f:") {
		t.Errorf("got %v", err)
	}
}

func TestAdviceChangesNothing(t *testing.T) {
	path, text := filepath.Join(t.TempDir(), "f"), strings.Repeat("text", 5000)
	f := temp(t, path, text)
	m, err := f.MapGrowing(int64(len(text)))
	check(t, err, nil)
	for _, advice := range []file.Advice{0, file.WillWrite, file.WillFill, file.WillRead, file.WillSeek, file.WillScan, file.WillStay, 99} {
		m.Advise(advice, -1, 4<<20) // past both ends of the file
		m.Advise(advice, 5000, 1)
	}
	check(t, m.Close(), nil)
	m.Advise(file.WillFill, 0, 1)
	check(t, errors.Join(f.Publish(), f.Close()), nil)
	expectDir(t, path, text)
}

func TestEmptyRanges(t *testing.T) {
	f := temp(t, filepath.Join(t.TempDir(), "f"), "text")
	check(t, errors.Join(f.Reserve(4, 4), f.Reserve(4, 0)), nil)
}

func TestStored(t *testing.T) {
	const size = 5<<20 + 1 // more than one read, and not a whole block
	f := temp(t, filepath.Join(t.TempDir(), "f"), strings.Repeat("x", size))
	m, err := f.Map(size)
	check(t, err, nil)
	m.Bytes()[size-1] = 'y'
	check(t, m.Flush(), nil)
	if stored, err := f.Stored(m.Bytes()[1:size], 1); !stored && !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("Stored = false, %v", err)
	}
	last := []byte{0}
	if _, err := f.ReadAt(last, size-1); last[0] != 'y' {
		t.Errorf("afterwards the file gives %q, %v", last, err)
	}
	check(t, m.Close(), nil)
}

// Lookups go without a pin wherever Revocable says so, and read slots atomically.
// Under the race detector a fault in the middle of such a read would end the process.
func TestRevocableKeepsItsWord(t *testing.T) {
	if !file.Revocable {
		t.Skip("lookups hold a pin here")
	}
	if os.Getenv("HASHIDX_TEST_EMULATED") != "" {
		t.Skip("qemu is not to be trusted with faults")
	}
	for range 100 {
		m, err := file.Memory(1 << 16)
		check(t, err, nil)
		word := (*atomic.Uint64)(unsafe.Pointer(&m.Bytes()[0]))
		reading, faulted := make(chan struct{}), make(chan bool)
		go func() {
			debug.SetPanicOnFault(true)
			defer func() { faulted <- recover() != nil }()
			for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
				for range 10_000 {
					word.Load()
				}
				select {
				case reading <- struct{}{}:
				default:
				}
			}
		}()
		<-reading
		if check(t, errors.Join(m.Revoke(), m.Revoke(), m.Close()), nil); !<-faulted {
			t.Fatal("a revoked mapping can still be read")
		}
		runtime.KeepAlive(m)
	}
}

func TestASystemFollowsAPlaceToItsFiles(t *testing.T) {
	path, system := filepath.Join(t.TempDir(), "f"), new(intercept.System)
	var ops []intercept.Op
	system.Set(func(c intercept.Call, do func() error) error {
		ops = append(ops, c.Op)
		return do()
	})
	f, err := intercept.With(file.At(path), system).CreateTemp()
	check(t, err, nil)
	check(t, f.Publish(), nil)
	again, err := f.Place().Open()
	check(t, err, nil)
	unwatched, err := file.Open(path)
	check(t, errors.Join(err, unwatched.Close(), again.Close(), f.Close()), nil)
	if want := []intercept.Op{intercept.Open, intercept.Lock, intercept.Rename, intercept.Open}; !slices.Equal(ops, want) {
		t.Errorf("the hook saw %q", ops)
	}
}

func TestAReadOnlyMappingOutlivesItsDescriptors(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	check(t, os.WriteFile(path, []byte("text"), 0o600), nil)
	f, err := file.Open(path)
	check(t, err, nil)
	m, err := f.Map(4)
	check(t, errors.Join(err, f.Close()), nil)
	if _, err := f.Size(); err == nil {
		t.Error("the file is still open")
	}
	m.Advise(file.WillStay, 0, 4)
	if string(m.Bytes()) != "text" {
		t.Errorf("the mapping holds %q", m.Bytes())
	}
	check(t, errors.Join(m.Sync(0, 4), m.Close()), nil)
}
