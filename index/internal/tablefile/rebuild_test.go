package tablefile

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/internal/intercept"
)

// randomLog returns some writes to so many keys, and the offsets at which a write ends.
func randomLog(rng *rand.Rand, writes, keys int) (log []byte, ends []uint64) {
	for range writes {
		var records [][]byte
		size := 0
		for range 1 + rng.IntN(20)/19*rng.IntN(60) {
			op := []record.Op{record.Put, record.Put, record.Put, record.Delete}[rng.IntN(4)]
			r := record.Append(nil, op, fmt.Append(nil, rng.IntN(keys)), make([]byte, rng.IntN(9)))
			records, size = append(records, r), size+len(r)
		}
		if len(records) > 1 {
			records = slices.Insert(records, 0, record.AppendBatch(nil, uint64(size)))
		}
		for _, r := range records {
			record.Seal(r, 0, uint64(len(log)))
			log = append(log, r...)
		}
		ends = append(ends, uint64(len(log)))
	}
	return log, ends
}

// reachable returns the offset that a lookup finds for each key, and then the number of slots in use.
func reachable(t *testing.T, c KeyMap, keys int) (found []uint64) {
	for key := range keys {
		m := Match{Offset: probe.MaxOffset}
		Must(t, c.findKey(&m, fmt.Append(nil, key)))
		found = append(found, m.Offset)
	}
	occupied, err := c.Slots.Occupied()
	Must(t, err)
	return append(found, occupied)
}

// The slots are few and full, so that parts often meet their fences.
func TestRebuildAgainstThePlainReplay(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	v := &View{opts: Options{DigestPart: 1}}
	for i := range Scale(600) {
		keys := 5 + rng.IntN(80)
		log, ends := randomLog(rng, 1+rng.IntN(200), keys)
		floor := ends[rng.IntN(len(ends))] * rng.Uint64N(2)
		switch rng.IntN(4) {
		case 0:
			log[rng.IntN(len(log))] ^= 1 << rng.IntN(8)
		case 1:
			log = log[:rng.IntN(len(log))]
		}
		system, slots := new(intercept.System), probe.Count(uint64(keys))
		switch i % 10 {
		case 0:
			system.ForcedHash = new(rng.Uint64())
		case 1:
			slots /= 2 // the log may have more keys than slots
		}
		newMap := func() KeyMap {
			hasher := format.NewPreamble(format.Table, 0, uint64(i)).Hasher(0).On(system)
			return KeyMap{Slots: make(probe.Slots, slots), shifts: new(cpu.Word), Log: record.Log{Bytes: log}, Hasher: hasher}
		}

		plain, rebuilt, want := newMap(), newMap(), Totals{}
		plain.Slots.Reset()
		wantErr := plain.replay(t.Context(), &want, floor, uint64(len(log)))
		got, err := v.rebuild(t.Context(), rebuilt, floor, uint64(len(log)))
		switch {
		case fmt.Sprint(err) != fmt.Sprint(wantErr):
			t.Fatalf("log %d: got %v, want %v", i, err, wantErr)
		case err != nil:
		case got != want:
			t.Fatalf("log %d: got totals %v, want %v", i, got, want)
		case !slices.Equal(reachable(t, rebuilt, keys), reachable(t, plain, keys)):
			t.Fatalf("log %d: the slots hold other records", i)
		}
	}
}

// Past the fence, the slots are another core's.
func TestPartStopsAtItsFence(t *testing.T) {
	const fence = 3
	var in round
	r := rebuilder{keys: KeyMap{Slots: make(probe.Slots, 20)}}
	r.keys.Slots.Reset()
	for key := range byte(8) { // all with slot 0 as their home
		in.offsets, in.hashes = append(in.offsets, uint64(len(r.keys.Log.Bytes))), append(in.hashes, 0)
		r.keys.Log.Bytes = record.Append(r.keys.Log.Bytes, record.Put, []byte{key}, nil)
	}
	p := part{fence: fence}
	Must(t, r.applyPart(&in, &p, fence))
	if beyond, _ := r.keys.Slots[fence:].Occupied(); beyond != 0 || p.done != fence || p.totals.Keys != fence {
		t.Errorf("%d keys are past the fence, and the part is %+v", beyond, p)
	}
}

func TestRebuildEndsWithItsContext(t *testing.T) {
	log, _ := randomLog(rand.New(rand.NewPCG(1, 1)), 100, 10)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	v := &View{opts: Options{DigestPart: 1}}
	totals, err := v.rebuild(ctx, KeyMap{Slots: make(probe.Slots, 100), Log: record.Log{Bytes: log}}, 0, uint64(len(log)))
	if WantErr(t, err, context.Canceled); totals.End != 0 {
		t.Errorf("it replayed %d bytes", totals.End)
	}
}
