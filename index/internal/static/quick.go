package index

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/internal/mix"
)

// quickPath is what the quick path of a static index reads through; see quick.go.
type quickPath struct {
	inCells bool // most records are in cells, the scheme is compact, and the hash xxh64

	data, directory, buckets, checkedBlocks unsafe.Pointer
}

func newQuickPath(v *staticView) quickPath {
	at := func(offset uint64) unsafe.Pointer { return unsafe.Pointer(&v.data[offset]) }
	// With no length in a cell, nothing would tell a pointer from a key.
	plain := v.OverflowBytes > 0 && v.cell.KeyLen >= 0 && v.cell.ValueLen >= 0
	return quickPath{
		inCells: !v.Packed && !v.fks && !v.hasher.special && v.OverflowBytes < v.overflow-v.records && !plain && !noQuickPath,
		data:    at(0), directory: at(v.directory), buckets: at(v.buckets),
		checkedBlocks: unsafe.Pointer(&v.checkedBlocks[0]),
	}
}

func (v *staticView) quickGet(dst, key []byte) (n int) {
	if !file.Revocable {
		p := v.tryPin()
		if p == nil {
			return quickUnsure
		}
		defer v.pins.Release(p)
	}
	n = quickFault
	defer func() {
		if n == quickFault {
			n, _ = quickUnsure, recover()
		}
	}()

	q := &v.quick
	var h uint64
	if le := binary.LittleEndian; !v.hasher.special && len(key) >= 8 && len(key) <= 16 { // sum, in line
		h = v.hasher.mixer.Mix(le.Uint64(key), le.Uint64(key[len(key)-8:]), len(key))
	} else if !v.hasher.special && mix.Short(len(key)) {
		a, b := mix.Words(key)
		h = v.hasher.mixer.Mix(a, b, len(key))
	} else {
		h = v.hasher.sum(key)
	}
	if !v.trend.hits.Load() {
		if at := v.filterAt(h); !q.passes(at, h) {
			if q.checked(at) && !v.changed() {
				return quickMiss
			}
			return quickUnsure
		}
		v.trend.passed(h)
	}
	if !q.inCells {
		return v.quickFind(dst, key, h)
	}
	if p, bucket := v.quickBucket(h); bucket < v.Buckets {
		if _, size := v.quickValue(dst, key, q.slot(h, p, bucket)); size >= 0 {
			return size
		}
	}
	return v.quickFind(dst, key, v.hasher.sum(key)) // keeping h would cost every hit
}

// quickFind ends a quick lookup of any record that is not plainly in a cell.
func (v *staticView) quickFind(dst, key []byte, h uint64) int {
	var value []byte
	var found bool
	var err error
	if v.Packed {
		v.prefetchBucket(h)
		value, found, err = v.findPacked(key, h)
	} else {
		value, found, err = v.findInCells(key, h)
	}
	switch {
	case err != nil || !copyAfter(dst, key, value) || v.changed():
		return quickUnsure
	case !found:
		v.trend.missed()
		return quickMiss
	}
	return len(value)
}

// trend lets a run of hits skip the filter, which costs each a cache miss and
// pushes the pilots out of the cache. It changes speed only.
type trend struct {
	_    [64]byte // it is written, if seldom, and its neighbours are read all the time
	hits atomic.Bool
	_    [64]byte
}

// passed bets on hits for one key in 1,024 that pass the filter, so that lost bets
// cost little in time or in writes to a shared line.
func (t *trend) passed(h uint64) {
	if h>>24%1024 == 0 {
		t.hits.Store(true)
	}
}

// missed ends the bet.
func (t *trend) missed() {
	if t.hits.Load() {
		t.hits.Store(false)
	}
}

func (q *quickPath) passes(at, h uint64) bool {
	return filterBits(h)&^binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(q.data, at))[:]) == 0
}

func (q *quickPath) checked(at uint64) bool {
	return (*atomic.Uint32)(unsafe.Add(q.checkedBlocks, at/blockSize/32*4)).Load()&(1<<(at/blockSize%32)) != 0
}

// quickBucket ignores the partition's draw. If that matters, the key will not match.
func (v *staticView) quickBucket(h uint64) (p *partition, bucket uint64) {
	i, _ := bits.Mul64(h, v.Partitions)
	p = (*partition)(unsafe.Add(v.quick.directory, i*partitionSize))
	return p, p.firstBucket() + perfect.Bucket(h, v.Partitions, p.buckets())
}

func (q *quickPath) slot(h uint64, p *partition, bucket uint64) uint64 {
	return p.firstSlot() + perfect.Slot(h, *(*byte)(unsafe.Add(q.buckets, bucket)), p.slots())
}

// quickValue returns the value in a slot's cell, if that is checked and has key,
// and copies it after dst if there is room. Otherwise the size is quickUnsure.
func (v *staticView) quickValue(dst, key []byte, slot uint64) (value unsafe.Pointer, size int) {
	at := v.records + slot*uint64(v.cell.Width)
	if slot >= v.Slots || !v.quick.checked(at) {
		return nil, quickUnsure
	}
	p, n, size := unsafe.Add(v.quick.data, at), v.cell.KeyLen, v.cell.ValueLen
	if n < 0 {
		p, n = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	if size < 0 {
		p, size = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	// The tag of a pointer, read as a length, is too long for any cell.
	if n != len(key) || len(key) < 4 || n+size > v.cell.Room || !cpu.Equal(p, cpu.Start(key), len(key)) {
		return nil, quickUnsure
	}
	// A key of zeros would match an empty cell.
	if key[0] == 0 && [4]byte(key[len(key)-4:]) == [4]byte{} {
		return nil, quickUnsure
	}
	value = unsafe.Add(p, len(key))
	if uint(size-1) < uint(cap(dst)-len(dst)) {
		to := unsafe.Add(cpu.Start(dst), len(dst))
		if spoils(to, size, key) {
			return nil, quickUnsure
		}
		cpu.Copy(to, value, size)
	}
	if v.changed() {
		return nil, quickUnsure
	}
	return value, size
}
