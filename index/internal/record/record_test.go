package record

import (
	"bytes"
	"encoding/binary"
	"testing"
)

func TestRoundTripAtEachWidth(t *testing.T) {
	for _, keyLen := range []int{0, 31, 32, 4095, 4096, 65535} {
		for _, valueLen := range []int{0, 127, 128, 4095, 16384} {
			key, value := bytes.Repeat([]byte{'k'}, keyLen), bytes.Repeat([]byte{'v'}, valueLen)
			log := Log{Append([]byte("pad"), Delete, key, value), 9}
			Seal(log.Bytes[3:], log.Salt, 3)
			r := log.At(3, true)
			b := r.Bytes
			if r.Op != Delete || len(b) != Size(keyLen, valueLen) || !bytes.Equal(r.Key(), key) || !bytes.Equal(r.Value(), value) {
				t.Fatalf("lengths %d and %d came back as %+v", keyLen, valueLen, r)
			}
			if Sealed(b, log.Salt+1, 3) || Sealed(b, log.Salt, 4) || Parse(b[:len(b)-1]).Op != 0 {
				t.Fatalf("lengths %d and %d: valid under another salt, elsewhere, or cut short", keyLen, valueLen)
			}
			if log.Resync(t.Context(), 0) != 3 {
				t.Fatalf("lengths %d and %d: Resync gave %d", keyLen, valueLen, log.Resync(t.Context(), 0))
			}
		}
	}
}

func TestZerosAreNoRecord(t *testing.T) {
	if Parse(make([]byte, 100)).Op != 0 {
		t.Error("parsed")
	}
}

// Were its heading valid elsewhere, a value full of such headings would make
// Resync quadratic.
func TestLongLengthsAreSealedToo(t *testing.T) {
	long := Append(nil, Put, nil, make([]byte, 5000))
	Seal(long, 9, 0)
	binary.LittleEndian.PutUint32(long, sum(long[4:], 9, 1))
	if Sealed(long, 9, 1) {
		t.Error("the lengths are valid at another offset")
	}
}
