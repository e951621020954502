//go:build !purego

package cpu

import "golang.org/x/sys/cpu"

// PaddedCRC continues a CRC-32C over b, and then zeros up to a multiple of 32 bytes.
//
// The padding lets it take a short record in one or two strides. hash/crc32 would
// branch on each bit of the length, which arrives late, from memory; when such a
// branch goes wrong, the lookups that had started behind it are thrown away.
func PaddedCRC(crc uint32, b []byte) uint32 {
	// The last stride reads past b, so it must not reach into the next page.
	if uintptr(len(b)-1) >= longestStrided || (Address(b)+uintptr(len(b)-1))%4096 > 4096-32 {
		return paddedCRC(crc, b)
	}
	return stridedCRC(crc, &b[0], len(b))
}

// longestStrided is about where hash/crc32, with three streams, pulls ahead.
var longestStrided uintptr

func init() {
	if cpu.X86.HasSSE42 {
		longestStrided = 512
	}
}

//go:noescape
func stridedCRC(crc uint32, p *byte, n int) uint32
