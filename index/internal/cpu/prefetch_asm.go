//go:build (amd64 || arm64) && !purego

package cpu

// Prefetch starts loading the cache line of data at each offset. An offset
// outside data does no harm.
//
//go:noescape
func Prefetch(data []byte, offsets []uint64)
