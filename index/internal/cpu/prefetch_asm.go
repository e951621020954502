//go:build (amd64 || arm64) && !purego

package cpu

// Prefetch starts loading the cache line of data at each offset. An offset
// outside data does no harm. With plain loads, GetMany of short records takes 1.5 times
// as long.
//
//go:noescape
func Prefetch(data []byte, offsets []uint64)

// PrefetchRange is Prefetch for the line at an offset, and for any others that the
// size bytes from there touch. Without it, a static hit on a value of 200 bytes takes
// 1.6 times as long, and GetMany 2.5 times.
func PrefetchRange(data []byte, offset, size uint64) {
	prefetchRange(Address(data)+uintptr(offset), uintptr(size))
}

func prefetchRange(from, size uintptr)
