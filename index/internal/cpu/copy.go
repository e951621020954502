package cpu

import "unsafe"

// These do for short slices what a call into the runtime would, and are small
// enough to inline. They take pointers, since slices would cost their bounds checks:
// the caller must know that n bytes lie at each.

// Copy copies n bytes between places that do not overlap.
func Copy(to, from unsafe.Pointer, n int) {
	switch {
	case uint(n-16) <= 16:
		*(*[16]byte)(to) = *(*[16]byte)(from)
		*(*[16]byte)(unsafe.Add(to, n-16)) = *(*[16]byte)(unsafe.Add(from, n-16))
	case n == 8:
		*(*[8]byte)(to) = *(*[8]byte)(from)
	default:
		copy(unsafe.Slice((*byte)(to), n), unsafe.Slice((*byte)(from), n))
	}
}

// Equal reports whether the n bytes at p and q are the same. n is at least 4.
func Equal(p, q unsafe.Pointer, n int) bool {
	if n < 8 {
		return *(*[4]byte)(p) == *(*[4]byte)(q) && *(*[4]byte)(unsafe.Add(p, n-4)) == *(*[4]byte)(unsafe.Add(q, n-4))
	}
	for i := n - 8; *(*[8]byte)(unsafe.Add(p, i)) == *(*[8]byte)(unsafe.Add(q, i)); i -= 8 {
		if i <= 8 {
			return *(*[8]byte)(p) == *(*[8]byte)(q)
		}
	}
	return false
}

// Start returns a pointer to where b starts.
func Start(b []byte) unsafe.Pointer { return unsafe.Pointer(unsafe.SliceData(b)) }
