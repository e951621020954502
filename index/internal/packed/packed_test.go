package packed

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBucketsRoundTrip(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	widths := map[bool]int{}
	for range 2000 {
		members, bound := make([]Member, 1+rng.IntN(6)), 0
		slots := len(members) + rng.IntN(5)
		for i, slot := range rng.Perm(slots)[:len(members)] {
			members[i] = Member{bytes.Repeat([]byte{byte(i)}, rng.IntN(200)), make([]byte, rng.IntN(1<<rng.IntN(16))), slot}
			bound += len(members[i].Key) + len(members[i].Value) + Overhead
		}
		bucket := Append([]byte("before"), 77, slots, slices.Clone(members))[len("before"):]
		head := HeadOf(bucket)
		if len(bucket) > bound || head.Slots() != slots || head.Pilot() != 77 || head.Keys() != len(members) {
			t.Fatalf("%d members in %d slots gave %d bytes and the head % x", len(members), slots, len(bucket), head)
		}
		widths[head[1] >= wide]++
		for _, m := range members {
			slot := head.Slot(m.Slot)
			key, value, size := Record(bucket[slot.Offset():])
			if !bytes.Equal(key, m.Key) || !bytes.Equal(value, m.Value) || slot.Reach() < uint64(min(size, Reach)) {
				t.Fatalf("slot %d, of reach %d, leads to %d bytes", m.Slot, slot.Reach(), size)
			}
		}
		var w Walker
		steps := 0
		for ok := true; ok; steps++ {
			_, _, _, ok = w.Step(bucket)
		}
		if steps != len(members)+2 || w != (Walker{At: uint64(len(bucket))}) {
			t.Fatalf("%d steps over %d members end at %+v", steps, len(members), w)
		}
	}
	if len(widths) != 2 {
		t.Errorf("buckets by width: %v", widths)
	}
}

func TestAHugeValueKeepsItsNeighboursInReach(t *testing.T) {
	bucket := Append(nil, 0, 2, []Member{{[]byte("huge"), make([]byte, 1<<20), 0}, {[]byte("small"), nil, 1}})
	if head := HeadOf(bucket); len(head) != 6 || head.Slot(0).Offset() > Reach || head.Slot(1).Offset() > Reach {
		t.Errorf("the head is % x", head)
	}
}
