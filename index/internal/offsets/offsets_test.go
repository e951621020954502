package offsets

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func build(end uint64, parts int, counted, added []uint64) Set {
	s := New(end, uint64(len(counted)), parts)
	for i := range s {
		p := &s[i]
		outside := func(offset uint64) bool { return offset < p.From || offset >= p.To }
		for group := range slices.Chunk(slices.DeleteFunc(slices.Clone(counted), outside), Group) {
			p.Count(group)
		}
		p.Allocate()
		for group := range slices.Chunk(slices.DeleteFunc(slices.Clone(added), outside), Group) {
			p.Add(group)
		}
	}
	return s
}

func TestAgainstASort(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for range 300 {
		end := 1 + rng.Uint64N(1<<rng.IntN(41))
		counted := []uint64{0, end - 1}[:rng.IntN(3)]
		for range rng.IntN(1 << rng.IntN(14)) {
			counted = append(counted, rng.Uint64N(end)>>rng.IntN(2)*rng.Uint64N(2)/uint64(1+rng.IntN(2)*999)) // some in clusters
		}
		var added []uint64
		for _, offset := range counted {
			added = append(added, slices.Repeat([]uint64{offset}, rng.IntN(3))...)
		}
		s := build(end, 1+rng.IntN(4), counted, added)
		var got []uint64
		next := s.Ascending()
		for offset, ok := next(); ok; offset, ok = next() {
			got = append(got, offset)
		}
		slices.Sort(added)
		if want := slices.Compact(added); !slices.Equal(got, want) || s.Len() != uint64(len(want)) {
			t.Fatalf("below %d: got %d offsets and Len %d, which are not the %d wanted", end, len(got), s.Len(), len(want))
		}
	}
}

func TestOffsetWithoutRoomIsIgnored(t *testing.T) {
	if s := build(1000, 1, []uint64{5}, []uint64{5, 6, 999}); s.Len() != 1 {
		t.Errorf("it has %d offsets", s.Len())
	}
}

func TestTwoBytesEachUpToAKibibyteApart(t *testing.T) {
	offsets := make([]uint64, 20_000)
	for gap := uint64(6); gap <= 1024; gap += 1 + gap/20 {
		for i := range offsets {
			offsets[i] = uint64(i) * gap
		}
		s := build(uint64(len(offsets))*gap, 1, offsets, nil)[0]
		if size := len(s.places) + 4*len(s.starts) + 8*len(s.bases); size > 2*len(offsets) {
			t.Errorf("%d bytes apart, each takes %.2f", gap, float64(size)/float64(len(offsets)))
		}
	}
}
