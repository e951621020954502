//go:build !amd64 || purego

package cpu

// PaddedCRC continues a CRC-32C over b, and then zeros up to a multiple of 32 bytes.
func PaddedCRC(crc uint32, b []byte) uint32 { return paddedCRC(crc, b) }
