package spool

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"
)

func TestRecordsComeBackFromWithinTheBudget(t *testing.T) {
	const budget, total = 4 << 20, 24 << 20
	// Many to a chunk, one to a chunk, and larger than a chunk.
	for _, size := range []int{100, 3000, 10_000} {
		storage, err := os.Create(filepath.Join(t.TempDir(), "spill"))
		if err != nil {
			t.Fatal(err)
		}
		s := New(func(key []byte) uint64 { return binary.LittleEndian.Uint64(key) * 0x9E3779B97F4A7C15 }, budget, storage)
		pair := func(i uint64) (key, value []byte) {
			return binary.LittleEndian.AppendUint64(nil, i), bytes.Repeat([]byte{byte(i)}, size)
		}
		count := uint64(total / size)
		for i := uint64(0); i < count && err == nil; i++ {
			key, value := pair(i)
			err = s.Add(key, value, i)
		}
		if err != nil || s.Flush() != nil {
			t.Fatalf("size %d: adding failed: %v", size, err)
		}
		// The first, small chunks of each shard are not reused.
		if limit := int64(budget + s.chunkSize<<ShardBits); s.arena.used > limit {
			t.Errorf("size %d: the arena has %d bytes, over %d", size, s.arena.used, limit)
		}

		seen := map[uint64]bool{}
		err = s.Each(func(key, value []byte, i uint64) error {
			if k, v := pair(i); bytes.Equal(key, k) && bytes.Equal(value, v) {
				seen[i] = true
			}
			return nil
		})
		if err != nil || uint64(len(seen)) != count {
			t.Errorf("size %d: %d of %d came back: %v", size, len(seen), count, err)
		}
		if s.Discard(); s.arena.slabs != nil && len(*s.arena.slabs) > 0 {
			t.Errorf("size %d: %d slabs are left", size, len(*s.arena.slabs))
		}
		if err := storage.Close(); err != nil {
			t.Fatal(err)
		}
	}
}
