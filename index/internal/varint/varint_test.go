package varint

import (
	"encoding/binary"
	"testing"
)

func TestPair(t *testing.T) {
	numbers := []uint64{0, 1, 127, 128, 129, 255, 256, ShortLimit - 1, ShortLimit, 1 << 21, 1 << 30}
	for _, a := range numbers {
		for _, b := range numbers {
			data := binary.AppendUvarint(binary.AppendUvarint(nil, a), b)
			if x, y, size := Pair(data); x != a || y != b || size != len(data) || size != Len(int(a))+Len(int(b)) {
				t.Errorf("Pair read %d, %d as %d, %d in %d bytes", a, b, x, y, size)
			}
			if _, _, size := Pair(data[:len(data)-1]); size != 0 {
				t.Errorf("Pair read %d, %d though cut short", a, b)
			}
			x, y, size := Short(binary.LittleEndian.Uint32(append(data, 0xFF, 0xFF)))
			if short := a|b < ShortLimit; short != (x|y < ShortLimit) || short && (x != a || y != b || size != len(data)) {
				t.Errorf("Short read %d, %d as %d, %d in %d bytes", a, b, x, y, size)
			}
		}
	}
}
