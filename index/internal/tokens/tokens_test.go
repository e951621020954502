package tokens

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

// phrases returns strings of words from a small vocabulary, with some noise.
func phrases(rng *rand.Rand, n int) (all [][]byte) {
	words := make([][]byte, 1+rng.IntN(300))
	for i := range words {
		for range 1 + rng.IntN(20) {
			words[i] = append(words[i], byte(rng.IntN(1+rng.IntN(256))))
		}
	}
	for range n {
		var s []byte
		for range rng.IntN(1 << rng.IntN(8)) {
			if s = append(s, words[rng.IntN(len(words))]...); rng.IntN(20) == 0 {
				s = append(s, byte(rng.Uint32()))
			}
		}
		all = append(all, s)
	}
	return all
}

// decode decodes into room bytes, with and without the spare capacity that the assembly
// needs, and requires that both agree and that neither writes past the room.
func decode(t *testing.T, table Table, field []byte, room, limit int) (s []byte, n int, ok bool) {
	t.Helper()
	for i, field := range [][]byte{slices.Clip(field), append(bytes.Clone(field), "12345678"...)[:len(field)]} {
		buf := bytes.Repeat([]byte("#"), room+80)
		size, sound := table.Decode(buf[:room], field, limit)
		if len(bytes.Trim(buf[room:], "#")) > 0 || sound && size > limit {
			t.Fatalf("it wrote past %d bytes, or %d is over the limit of %d", room, size, limit)
		}
		if i > 0 && (sound != ok || ok && (size != n || n <= room && !bytes.Equal(buf[:n], s))) {
			t.Fatalf("one loop gave %d, %v and the other %d, %v", n, ok, size, sound)
		}
		s, n, ok = buf[:min(size, room)], size, sound
	}
	return s, n, ok
}

func TestRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for round := range 24 {
		all := phrases(rng, 400)
		e := Train(all[:rng.IntN(len(all))], MinBits+round%(MaxBits-MinBits+1))
		for _, s := range append(all, phrases(rng, 20)...) {
			field := e.Append([]byte("before"), s)[len("before"):]
			for _, room := range []int{len(s), len(s) + rng.IntN(100), rng.IntN(len(s) + 1)} {
				got, n, ok := decode(t, e.Table(), field, room, len(s))
				if !ok || n != len(s) || room >= n && !bytes.Equal(got, s) || len(field) > len(s)+1 {
					t.Fatalf("%q took %d bytes, and came back in %d as %q, %v", s, len(field), room, got, ok)
				}
			}
			if _, _, ok := decode(t, e.Table(), field, 100, max(len(s)-1, 0)); ok && len(s) > 0 {
				t.Fatalf("%d bytes passed a lower limit", len(s))
			}
			others := [][]byte{append(bytes.Clone(s), 0)}
			if len(s) > 0 {
				others = append(others, s[:len(s)-1], bytes.Clone(s))
				others[2][rng.IntN(len(s))]++
			}
			for i, other := range append(others, s) {
				if equal, ok := e.Table().Equal(field, other); !ok || equal != (i == len(others)) {
					t.Fatalf("%q against %q gave %v, %v", s, other, equal, ok)
				}
			}
		}
	}
}

func TestRepetitiveStringsShrink(t *testing.T) {
	all := phrases(rand.New(rand.NewPCG(2, 0)), 3000)
	e, raw, coded := Train(all[:1500], 12), 0, 0
	for _, s := range all[1500:] {
		raw, coded = raw+len(s), coded+len(e.Append(nil, s))
	}
	if coded > raw/4 {
		t.Errorf("%d bytes became %d", raw, coded)
	}
}

func TestSharedFields(t *testing.T) {
	table := Train(nil, MinBits).Table()
	for _, want := range []uint32{0, 1, 63, 64, 1 << 22, 1<<32 - 1} {
		field := SharedField(nil, want)
		_, decodes := table.Decode(nil, field, 100)
		if got, ok := SharedNumber(field); got != uint64(want) || !ok || decodes {
			t.Errorf("%d came back as %d, %v; it decodes: %v", want, got, ok, decodes)
		}
	}
}

func TestEntriesOfImpossibleLength(t *testing.T) {
	e := Train([][]byte{bytes.Repeat([]byte("abc"), 100)}, MinBits)
	field := e.Append(nil, append(bytes.Repeat([]byte("abc"), 50), 'x'))
	for _, length := range []byte{0, EntrySize, 255} {
		e.Table()['x'*EntrySize+maxToken] = length
		if _, _, ok := decode(t, e.Table(), field, 1000, 1000); ok {
			t.Errorf("a length of %d passed", length)
		}
	}
}

func FuzzDecode(f *testing.F) {
	all := phrases(rand.New(rand.NewPCG(3, 0)), 100)
	e := Train(all, MinBits)
	for _, s := range all[:10] {
		f.Add(e.Append(nil, s), []byte(nil), uint16(len(s)))
	}
	f.Fuzz(func(t *testing.T, field, entries []byte, room uint16) {
		table := slices.Clone(e.Table())
		copy(table[256*EntrySize:], entries)
		if s, n, ok := decode(t, table, field, int(room), 2000); ok && n <= int(room) {
			if equal, ok := table.Equal(field, s); !equal || !ok {
				t.Fatalf("the field does not hold its own string: %v, %v", equal, ok)
			}
		}
	})
}
