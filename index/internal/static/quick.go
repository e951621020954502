package static

import (
	"encoding/binary"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/perfect"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/internal/mix"
)

// direct is what the quick path reads through. Bounds checks would keep lookups of
// short records from overlapping, so this file uses unsafe. That is sound because
// newLayout has put the whole of each region inside the view, a hash picks a word of
// the filter or of the directory by range reduction, and a bucket or a slot that comes
// from the file is compared with the header's count before it is used.
type direct struct {
	inCells bool // most records are in cells, the scheme is compact, and the hash xxh64

	data, directory, buckets, checkedBlocks unsafe.Pointer
}

func newDirect(v *view) direct {
	at := func(offset uint64) unsafe.Pointer { return unsafe.Pointer(&v.Data[offset]) }
	// With no length in a cell, nothing would tell a pointer from a key.
	plain := v.OverflowBytes > 0 && v.cell.KeyLen >= 0 && v.cell.ValueLen >= 0
	return direct{
		inCells: !v.Packed && !v.fks && v.hasher.Mixes && v.OverflowBytes < v.overflow-v.records && !plain && !quick.Off,
		data:    at(0), directory: at(v.directory), buckets: at(v.buckets),
		checkedBlocks: unsafe.Pointer(&v.checkedBlocks[0]),
	}
}

func (v *view) quickGet(dst, key []byte) (n int) {
	if !file.Revocable {
		p := v.TryPin()
		if p == nil {
			return quick.Unsure
		}
		defer v.Pins.Release(p)
	}
	n = quick.Fault
	defer func() {
		if n == quick.Fault {
			n, _ = quick.Unsure, recover()
		}
	}()

	q := &v.direct
	var h uint64
	if le := binary.LittleEndian; v.hasher.Mixes && len(key) >= 8 && len(key) <= 16 { // sum, in line
		h = v.hasher.Mixer.Mix(le.Uint64(key), le.Uint64(key[len(key)-8:]), len(key))
	} else if v.hasher.Mixes && mix.Short(len(key)) {
		a, b := mix.Words(key)
		h = v.hasher.Mixer.Mix(a, b, len(key))
	} else {
		h = v.hasher.Sum(key)
	}
	if !v.streak.hits.Load() {
		if at := v.filterAt(h); !q.passes(at, h) {
			if q.checked(at) && !v.changed() {
				return quick.Miss
			}
			return quick.Unsure
		}
		v.streak.passed(h)
	}
	if !q.inCells {
		return v.quickFind(dst, key, h)
	}
	if p, bucket := v.quickBucket(h); bucket < v.Buckets {
		if value := v.quickValue(dst, key, q.slot(h, p, bucket)); value != nil {
			return len(value)
		}
	}
	return v.quickFind(dst, key, v.hasher.Sum(key)) // keeping h would cost every hit
}

// quickFind ends a quick lookup of any record that is not plainly in a cell.
func (v *view) quickFind(dst, key []byte, h uint64) int {
	if v.reader != nil || v.source != nil && v.compressed() {
		return quick.Unsure // a source needs a pin
	}
	var value []byte
	var err error
	if v.Packed {
		value = v.quickPacked(key, h)
	}
	found := value != nil
	if !found {
		if v.source != nil {
			return quick.Unsure
		}
		value, found, err = v.findPastFilter(key, h)
	}
	size := len(value)
	if room := dst[len(dst):cap(dst)]; found && v.compressed() {
		if quick.Overwrites(dst, len(room), key) && len(room) > 0 {
			return quick.Unsure
		}
		size, err = v.decode(room, value, maxValueSize)
	} else if !quick.CopyAfter(dst, key, value) {
		return quick.Unsure
	}
	switch {
	case err != nil || v.changed():
		return quick.Unsure
	case !found:
		v.streak.missed()
		return quick.Miss
	}
	return size
}

func (q *direct) passes(at, h uint64) bool {
	return filterBits(h)&^binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(q.data, at))[:]) == 0
}

func (q *direct) checked(at uint64) bool {
	return (*atomic.Uint32)(unsafe.Add(q.checkedBlocks, at/blockSize/32*4)).Load()&(1<<(at/blockSize%32)) != 0
}

// quickBucket ignores the partition's draw. If that matters, the key will not match.
func (v *view) quickBucket(h uint64) (p *partition, bucket uint64) {
	i, _ := bits.Mul64(h, v.Partitions)
	p = (*partition)(unsafe.Add(v.direct.directory, i*partitionSize))
	return p, p.firstBucket() + perfect.Bucket(h, v.Partitions, p.buckets())
}

func (q *direct) slot(h uint64, p *partition, bucket uint64) uint64 {
	return p.firstSlot() + perfect.Slot(h, *(*byte)(unsafe.Add(q.buckets, bucket)), p.slots())
}

// quickValue returns the value in a slot's cell, if that is checked and has key,
// and copies it after dst if there is room. Otherwise it returns nil.
func (v *view) quickValue(dst, key []byte, slot uint64) []byte {
	at := v.records + slot*uint64(v.cell.Width)
	if slot >= v.Slots || !v.direct.checked(at) {
		return nil
	}
	p, n, size := unsafe.Add(v.direct.data, at), v.cell.KeyLen, v.cell.ValueLen
	if n < 0 {
		p, n = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	if size < 0 {
		p, size = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	// The tag of a pointer, read as a length, is too long for any cell.
	if n != len(key) || len(key) < 4 || n+size > v.cell.Room || !cpu.Equal(p, cpu.Start(key), len(key)) {
		return nil
	}
	// A key of zeros would match an empty cell.
	if key[0] == 0 && [4]byte(key[len(key)-4:]) == [4]byte{} {
		return nil
	}
	value := unsafe.Add(p, len(key))
	if uint(size-1) < uint(cap(dst)-len(dst)) {
		if quick.Overwrites(dst, size, key) {
			return nil
		}
		cpu.Copy(unsafe.Add(cpu.Start(dst), len(dst)), value, size)
	}
	if v.changed() {
		return nil
	}
	return unsafe.Slice((*byte)(value), size)
}
