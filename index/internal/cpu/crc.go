package cpu

import "hash/crc32"

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// paddedCRC is the portable PaddedCRC.
func paddedCRC(crc uint32, b []byte) uint32 {
	return crc32.Update(crc32.Update(crc, castagnoli, b), castagnoli, zeros[:-len(b)&31])
}

var zeros [32]byte
