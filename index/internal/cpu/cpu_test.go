package cpu

import (
	"bytes"
	"testing"
)

func TestPrefetchIgnoresWildOffsets(t *testing.T) {
	data, offsets := []byte{1, 2, 4}, []uint64{0, 2, 3, 1 << 40, ^uint64(0)}
	Prefetch(data, offsets)
	Prefetch(nil, nil)
	if sum := touch(data, offsets); sum != 5 {
		t.Errorf("the portable version read %d", sum)
	}
}

func TestWordsAreLittleEndian(t *testing.T) {
	words := make([]Word, 2)
	words[1].Store(0x01FF)
	words[1].Bump()
	words[1].Touch()
	if b := Bytes(words); !bytes.Equal(b[8:], []byte{0, 2, 0, 0, 0, 0, 0, 0}) || Words(b)[1].Load() != 0x200 {
		t.Errorf("got % x", b)
	}
}
