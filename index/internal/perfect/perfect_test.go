package perfect

import (
	"math/rand/v2"
	"testing"
)

func TestEachHashGetsItsOwnSlot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var p Placer
	for _, n := range []int{0, 1, 2, 3, 10, 99, 1000, 20_000} {
		hashes := make([]uint64, n)
		for i := range hashes {
			hashes[i] = rng.Uint64()
		}
		for _, fks := range []bool{false, true} {
			if fks && !p.FKS(hashes, 4) || !fks && !p.Compact(hashes, 4) {
				t.Fatalf("%d hashes, FKS %v: no placement", n, fks)
			}
			for i, h := range hashes {
				b := uint32(Bucket(h, 4, uint32(len(p.Pilots))))
				slot := Slot(h, p.Pilots[b], uint32(len(p.Keys)))
				if fks {
					slot = uint64(p.Starts[b]) + Slot(h, p.Pilots[b], p.Size(b)*p.Size(b))
				}
				if p.Keys[slot] != uint32(i) {
					t.Fatalf("%d hashes, FKS %v: hash %d leads to %d", n, fks, i, p.Keys[slot])
				}
			}
		}
	}
}

func TestEachHashGetsItsOwnPackedSlot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var p Placer
	hashes := make([]uint64, 4000)
	for i := range hashes {
		hashes[i] = rng.Uint64()
	}
	for buckets, squared := range map[uint32]bool{4000: true, 3999: false, 500: false, 250: false} {
		if !p.Packed(hashes, 4, buckets, squared) {
			t.Fatalf("%d buckets: no placement", buckets)
		}
		for i, h := range hashes {
			b := uint32(Bucket(h, 4, buckets))
			own := p.Keys[p.Starts[b]:p.Starts[b+1]]
			if own[Slot(h, p.Pilots[b], uint32(len(own)))] != uint32(i) || squared && len(own) != int(p.Size(b)*p.Size(b)) {
				t.Fatalf("%d buckets: hash %d is not in its place among %d", buckets, i, own)
			}
		}
	}
}

func TestHopelessHashesAreRefused(t *testing.T) {
	oneBucket := make([]uint64, 300)
	for i := range oneBucket {
		oneBucket[i] = uint64(i)
	}
	var p Placer
	for _, hashes := range [][]uint64{{7, 7}, oneBucket} {
		if p.Compact(hashes, 1) || p.FKS(hashes, 1) || p.Packed(hashes, 1, 10, false) || p.Packed(hashes, 1, 10, true) {
			t.Errorf("placed %d hashes", len(hashes))
		}
	}
	if p.FKS(oneBucket[:5], 1) {
		t.Error("FKS took 25 slots for 5 keys")
	}
}
