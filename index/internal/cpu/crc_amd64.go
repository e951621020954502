//go:build !purego

package cpu

import (
	"hash/crc32"

	"golang.org/x/sys/cpu"
)

// PaddedCRC continues a CRC-32C over b, and then zeros up to a multiple of 32 bytes.
//
// The padding lets it take a short record in one or two strides. hash/crc32 would
// branch on each bit of the length, which arrives late, from memory; when such a
// branch goes wrong, the lookups that had started behind it are thrown away. With
// hash/crc32, a hit in a table of short records takes 1.45 times as long, and GetMany 1.5 times.
func PaddedCRC(crc uint32, b []byte) uint32 {
	// The last stride reads past b, so it must not reach into the next page.
	if uintptr(len(b)-1) >= longestStrided || (Address(b)+uintptr(len(b)-1))%4096 > 4096-32 {
		return paddedCRC(crc, b)
	}
	return stridedCRC(crc, &b[0], len(b))
}

// longestStrided is about where hash/crc32 catches up. It is 0 without the instructions.
var longestStrided uintptr

const stridedLimit = 4096

// advances[n] is x^(256n-33) modulo the polynomial. A carry-less product with it, put
// through one CRC instruction, moves a CRC past n strides of zeros.
var advances [2*stridedLimit/96 + 1]uint32

func init() {
	if !cpu.X86.HasSSE42 || !cpu.X86.HasPCLMULQDQ {
		return
	}
	longestStrided = stridedLimit
	// Each zero byte multiplies by x^8. The bits are reflected, so this is x^7.
	power, step := uint32(1<<24), zeros[:27]
	for n := 1; n < len(advances); n++ {
		power, step = ^crc32.Update(^power, castagnoli, step), zeros[:]
		advances[n] = power
	}
}

//go:noescape
func stridedCRC(crc uint32, p *byte, n int) uint32
