//go:build !(amd64 || arm64) || purego

package cpu

// Prefetch starts loading the cache line of data at each offset. An offset
// outside data does no harm.
func Prefetch(data []byte, offsets []uint64) { touch(data, offsets) }

// PrefetchRange is Prefetch for a range. Here it does nothing, since loads would
// wait for bytes that may not be needed.
func PrefetchRange([]byte, uint64, uint64) {}
