package indextest

import (
	"bytes"
	"io"
	"runtime"
	"runtime/debug"
	"testing"

	"github.com/hashidx/hashidx/index/internal/quick"
)

// QuickGet is the quick path of one view.
type QuickGet func(dst, key []byte) int

// CheckQuickPath tests the quick path of one kind. open returns a new, checked index
// of some pairs.
func CheckQuickPath(t *testing.T, open func(Pairs) (QuickGet, io.Closer)) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))

	want, buf := LengthsOfEverySize(), make([]byte, 70_000)
	quickGet, _ := open(want)
	for key, value := range want {
		if n := quickGet(buf[:0], []byte(key)); n != len(value) || string(buf[:n]) != value {
			t.Fatalf("a key of %d bytes and a value of %d gave %d", len(key), len(value), n)
		}
	}

	// If the view were retired after such a copy, the second try would look up the value.
	quickGet, index := open(Uniform(1000))
	key := []byte{1, 7: 0}
	if n := quickGet(key[:0], key); n != quick.Unsure || [8]byte(key) != [8]byte{1} {
		t.Errorf("got %d, and the key is now %v", n, key)
	}

	// A quick lookup holds no pin, so it may still be running when its view is freed.
	if n := quickGet(nil, key); n != 4 {
		t.Errorf("before Close: %d", n)
	}
	Must(t, index.Close())
	runtime.GC()
	open(Uniform(1000)) // would take the same addresses
	if n := quickGet(nil, key); n != quick.Unsure {
		t.Errorf("after Close: %d", n)
	}
}

// CheckQuickKeys leads keys to the record of another. hold returns the bytes of an index
// with a pair, and the size of the value that a key finds at that record, or quick.Unsure.
// That is shortKey for a key of three bytes at its own record.
func CheckQuickKeys(t *testing.T, shortKey int, hold func(key, value string) (data []byte, sizeOf func(key []byte) int)) {
	// The comparison runs for the length of the caller's key, so it alone would pass
	// a key that stops short or runs on into the value.
	_, sizeOf := hold("the key", "value")
	for key, want := range map[string]int{"the key": 5, "the ke": quick.Unsure, "the keyv": quick.Unsure} {
		if size := sizeOf([]byte(key)); size != want {
			t.Errorf("%q gave %d, want %d", key, size, want)
		}
	}

	// cpu.Equal reads four bytes from each end, and so on both sides of a shorter key.
	// A key that is a slice of its own record would match there too, and no other would.
	data, sizeOf := hold("key", "value")
	before, _, _ := bytes.Cut(data, []byte("keyvalue"))
	if own, other := sizeOf(data[len(before):][:3]), sizeOf([]byte("a key")[2:]); own != shortKey || other != shortKey {
		t.Errorf("a short key gave %d and %d", own, other)
	}
}

// SizeOf returns the length of what a quick path found, or quick.Unsure.
func SizeOf(value []byte) int {
	if value == nil {
		return quick.Unsure
	}
	return len(value)
}
