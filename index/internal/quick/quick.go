// Package quick has what the quick paths of both kinds share.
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
package quick

import "github.com/hashidx/hashidx/index/internal/cpu"

// A quick lookup runs with debug.SetPanicOnFault on. It copies the value after dst
// if there is room, and returns its length, or one of these.
const (
	Miss   = -1
	Unsure = -2
	Fault  = -3 // until it returns
)

// Overwrites reports whether copying size bytes after dst would overwrite key, which a
// second try would need.
func Overwrites(dst []byte, size int, key []byte) bool {
	return cpu.Address(dst)+uintptr(len(dst))-cpu.Address(key)+uintptr(size) < uintptr(size+len(key))
}

// CopyAfter copies value after dst if there is room. It reports false, and copies
// nothing, if that would overwrite key.
func CopyAfter(dst, key, value []byte) bool {
	if uint(len(value)-1) < uint(cap(dst)-len(dst)) {
		if Overwrites(dst, len(value), key) {
			return false
		}
		copy(dst[len(dst):cap(dst)], value)
	}
	return true
}

// Get implements Get by GetAppend. An empty value is not nil.
func Get(value []byte, found bool, err error) ([]byte, bool, error) {
	if !found {
		value = nil
	} else if value == nil {
		value = []byte{}
	}
	return value, found, err
}

// GetMany takes keys through the steps of a lookup in groups. Each step asks for the
// cache lines that the next will need, and is a group ahead of it, so that one group's
// work hides the others' waiting.
const (
	// GroupSize is about as many cache misses as a core can have outstanding. Asking
	// for them in one go lets their walks of the page tables overlap too.
	GroupSize = 32
	// RingSize has room for the three groups that are under way.
	RingSize = 4 * GroupSize
	// Long records are fetched only RecordLead keys ahead. A group of them is more lines
	// than a core can have on their way, and it would stand idle meanwhile.
	RecordLead = 6
)

// Group returns the numbers of the keys in the group that starts at base.
func Group(base, keys int) (from, to uint) {
	return uint(max(base, 0)), uint(max(min(base+GroupSize, keys), 0))
}
