package cpu

import (
	"bytes"
	"hash/crc32"
	"math/rand/v2"
	"testing"
)

func TestPrefetchIgnoresWildOffsets(t *testing.T) {
	data, offsets := []byte{1, 2, 4}, []uint64{0, 2, 3, 1 << 40, ^uint64(0)}
	Prefetch(data, offsets)
	Prefetch(nil, nil)
	for _, offset := range offsets {
		PrefetchRange(data, offset, 2048)
	}
	if sum := touch(data, offsets); sum != 5 {
		t.Errorf("the portable version read %d", sum)
	}
}

func TestWordsAreLittleEndian(t *testing.T) {
	words := make([]Word, 2)
	words[1].Store(0x01FF)
	words[1].Bump()
	Touch(&Bytes(words)[8])
	if b := Bytes(words); !bytes.Equal(b[8:], []byte{0, 2, 0, 0, 0, 0, 0, 0}) || Words(b)[1].Load() != 0x200 {
		t.Errorf("got % x", b)
	}
}

func TestPaddedCRC(t *testing.T) {
	data := make([]byte, 3*4096)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for n := range 4200 {
		for at := range 10 {
			b := data[(at*107+n)%4096:][:n] // some end near the edge of a page
			want := crc32.Update(7, castagnoli, append(bytes.Clone(b), make([]byte, (32-n%32)%32)...))
			if got, portable := PaddedCRC(7, b), paddedCRC(7, b); got != want || portable != want {
				t.Fatalf("%d bytes: got %x and %x, want %x", n, got, portable, want)
			}
		}
	}
}

func TestCopyAndEqual(t *testing.T) {
	from := []byte("the quick brown fox jumps over the lazy dog")
	for n := 4; n <= len(from); n++ {
		to := make([]byte, n+1)
		if Copy(Start(to), Start(from), n); !bytes.Equal(to[:n], from[:n]) || to[n] != 0 || !Equal(Start(to), Start(from), n) {
			t.Fatalf("copied %d bytes as %q", n, to)
		}
		for i := range n {
			if to[i]++; Equal(Start(to), Start(from), n) {
				t.Fatalf("byte %d of %d does not count", i, n)
			}
			to[i]--
		}
	}
}
