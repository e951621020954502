// Package cpu holds what Go cannot say, or say fast, without assembly or unsafe.
// The build tag purego leaves out the assembly.
//
// Each piece of assembly says what it buys. The figures compare it with the portable code
// on an AMD EPYC, with 2 to 4 million keys. The arm64 code has not been timed.
package cpu

// touch is the portable Prefetch. Loads that do not depend on each other
// overlap too, though the processor cannot run as far ahead of them.
//
//go:noinline
func touch(data []byte, offsets []uint64) (sum byte) {
	for _, off := range offsets {
		if off < uint64(len(data)) {
			sum += data[off]
		}
	}
	return sum
}
