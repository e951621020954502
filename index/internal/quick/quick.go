package index

import (
	"unsafe"

	"github.com/hashidx/hashidx/index/internal/cpu"
)

// The quick paths of both kinds serve GetAppend and Has.
//
// A lookup spends its time waiting for memory. While it waits, the processor runs
// a few hundred instructions ahead, and if that reaches the next lookup, the two
// wait together. So the fewer instructions, the more lookups overlap. To that end a
// quick path
//
//   - holds no pin, where a retired mapping can be revoked: it just faults;
//   - handles short records in line, through pointers, though every number from the
//     file is still bounded, and asks for all the lines of a long one at once;
//   - reports no error. It is unsure, and the plain code does the lookup again.

// A quick lookup runs with debug.SetPanicOnFault on. It copies the value after dst
// if there is room, and returns its length, or one of these.
const (
	quickMiss   = -1
	quickUnsure = -2
	quickFault  = -3 // until it returns
)

// noQuickPath, which only tests set, leaves every lookup to the plain code.
var noQuickPath bool

// spoils reports whether copying size bytes to p would overwrite key, which a
// second try would need.
func spoils(p unsafe.Pointer, size int, key []byte) bool {
	return uintptr(p)-cpu.Address(key)+uintptr(size) < uintptr(size+len(key))
}

// copyAfter copies value after dst if there is room. It reports false, and copies
// nothing, if that would overwrite key.
func copyAfter(dst, key, value []byte) bool {
	room := dst[len(dst):cap(dst)]
	if uint(len(value)-1) >= uint(len(room)) {
		return true
	}
	if spoils(cpu.Start(room), len(value), key) {
		return false
	}
	copy(room, value)
	return true
}
