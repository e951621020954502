package cpu

import (
	"math/bits"
	"runtime"
	"sync/atomic"
	"unsafe"
)

const bigEndian = runtime.GOARCH == "s390x" || runtime.GOARCH == "ppc64" ||
	runtime.GOARCH == "mips" || runtime.GOARCH == "mips64"

// Word is a little-endian 64-bit integer that other processes may be reading.
// Loads and stores are atomic. Loads keep their order, and so do stores.
type Word struct{ v atomic.Uint64 }

// Words views b, which must be aligned to 8 bytes, as words. Atomic access to a mapping
// needs unsafe; it is sound since a Word is eight bytes without a pointer.
func Words(b []byte) []Word {
	return unsafe.Slice((*Word)(unsafe.Pointer(unsafe.SliceData(b))), len(b)/8)
}

// Bytes is the inverse of Words.
func Bytes(w []Word) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(w))), len(w)*8)
}

// Load reads the word.
func (w *Word) Load() uint64 { return little(w.v.Load()) }

// Store writes the word.
func (w *Word) Store(x uint64) {
	if runtime.GOARCH == "amd64" {
		// Here every store keeps its order. The atomic one is an exchange, which
		// would also wait for all earlier stores to reach the cache.
		*(*uint64)(unsafe.Pointer(w)) = x
		return
	}
	w.v.Store(little(x))
}

// Bump adds one. Only one goroutine may write the word.
func (w *Word) Bump() { w.Store(w.Load() + 1) }

// Touch writes to a mapped page without changing it, whoever else is writing. It takes the
// page's first byte. The word there is mapped even if the file, and so the slice, ends sooner.
func Touch(page *byte) { (*Word)(unsafe.Pointer(page)).v.Add(0) }

func little(x uint64) uint64 {
	if bigEndian {
		return bits.ReverseBytes64(x)
	}
	return x
}

// Address returns where b starts, to be compared with the address of a fault.
func Address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }
