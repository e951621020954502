//go:build !purego

package cpu

// Expand is the inner loop of package tokens. It reads numbers of the given width, 14 bits
// at most, from a bit position in codes. For each it copies that 16-byte entry of table to
// dst, and moves on by the entry's last byte. It stops at the end of codes, near the end of
// dst, or at an entry whose last byte is not 1 to 15, and returns how far it got in both.
//
// In Go the loop takes three times the instructions, so fewer misses in the table overlap.
// A compressed hit then takes 1.14 times as long, and GetMany 1.17 times.
func Expand(dst, table, codes []byte, position, width uint64) (n int, next uint64) {
	// A load takes eight bytes, and a round writes four entries.
	if cap(codes)-len(codes) < 8 || len(dst) < 64 || width > 14 || len(table) != 16<<width {
		return 0, position
	}
	return expand(&dst[0], len(dst)-64, &table[0], &codes[:1][0], position, 8*uint64(len(codes)), width)
}

//go:noescape
func expand(dst *byte, last int, table, codes *byte, position, end, width uint64) (n int, next uint64)
