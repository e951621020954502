package static

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/mix"
)

// direct is what the quick path reads through. Bounds checks would keep lookups of
// short records from overlapping, so this file uses unsafe. That is sound because
// NewLayout has put the whole of each region inside the view, a hash picks a word of
// the filter or of the directory by range reduction, and a bucket or a slot that comes
// from the file is compared with the header's count before it is used.
type direct struct {
	inCells   bool // most records are in cells, the scheme is compact, and the hash xxh64
	inBuckets bool // the file is packed

	data, directory, buckets, checkedBlocks unsafe.Pointer
}

func newDirect(b *body) direct {
	at := func(offset uint64) unsafe.Pointer { return unsafe.Pointer(&b.Data[offset]) }
	allowed := b.system == nil || !b.system.PlainLookups
	// With no length in a cell, nothing would tell a pointer from a key.
	ambiguous := b.OverflowBytes > 0 && b.Cell.KeyLen >= 0 && b.Cell.ValueLen >= 0
	mostInside := b.OverflowBytes < b.At.Overflow-b.At.Records
	return direct{
		inCells:   allowed && !b.Packed && b.Scheme == staticfile.Compact && b.hasher.Mixes && mostInside && !ambiguous,
		inBuckets: allowed && b.Packed,
		data:      at(0), directory: at(b.At.Directory), buckets: at(b.At.Buckets),
		checkedBlocks: unsafe.Pointer(&b.checkedBlocks[0]),
	}
}

// quickGet is lookup without a pin; package quick has the rules. With a pin, Has takes
// twice as long.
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
	if v.hasher.Mixes && mix.Short(len(key)) { // Sum, in line: a call costs short hits up to 11%
		a, b := mix.Words(key)
		h = v.hasher.Mixer.Mix(a, b, len(key))
	} else {
		h = v.hasher.Sum(key)
	}
	if !v.streak.hits.Load() {
		if at := v.FilterAt(h); !q.passes(at, h) {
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
	if p, bucket := v.cells().quickBucket(h); bucket < v.Buckets { // quickSlot, in line
		if value := v.cells().quickValue(dst, key, p.CompactSlot(h, q.pilot(bucket))); value != nil {
			return len(value)
		}
	}
	return v.quickFind(dst, key, v.hasher.Sum(key)) // keeping h would cost every hit
}

// quickFind ends a quick lookup of any record that is not plainly in a cell.
func (v *view) quickFind(dst, key []byte, h uint64) int {
	if v.reader != nil || v.source != nil && v.Compressed() {
		return quick.Unsure // a source needs a pin
	}
	var value []byte
	var err error
	if v.direct.inBuckets {
		value = v.buckets().quickHit(key, h)
	}
	found := value != nil
	if !found {
		if v.source != nil {
			return quick.Unsure
		}
		value, found, err = v.find(key, h)
	}
	size := len(value)
	if room := dst[len(dst):cap(dst)]; found && v.Compressed() {
		if quick.Overwrites(dst, len(room), key) && len(room) > 0 {
			return quick.Unsure
		}
		size, err = v.decoder().decode(room, value, maxValueSize)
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
	return staticfile.FilterBits(h)&^binary.LittleEndian.Uint64((*[8]byte)(unsafe.Add(q.data, at))[:]) == 0
}

func (q *direct) checked(at uint64) bool {
	return (*atomic.Uint32)(unsafe.Add(q.checkedBlocks, at/blocks.Size/32*4)).Load()&(1<<(at/blocks.Size%32)) != 0
}

// quickBucket ignores the partition's draw. If that matters, the key will not match.
func (c cells) quickBucket(h uint64) (p *staticfile.Partition, bucket uint64) {
	p = (*staticfile.Partition)(unsafe.Add(c.direct.directory, c.PartitionOf(h)*staticfile.PartitionSize))
	return p, p.Bucket(h, c.Partitions)
}

// quickSlot returns the likely slot of a hash, or NoSlot. With route, GetMany takes 1.2
// times as long.
func (c cells) quickSlot(h uint64) uint64 {
	if p, bucket := c.quickBucket(h); bucket < c.Buckets {
		return p.CompactSlot(h, c.direct.pilot(bucket))
	}
	return staticfile.NoSlot
}

func (q *direct) pilot(bucket uint64) uint8 { return *(*uint8)(unsafe.Add(q.buckets, bucket)) }

// quickValue returns the value in a slot's cell, if that is checked and has key,
// and copies it after dst if there is room. Otherwise it returns nil. Through find, a
// hit takes 1.4 to 1.8 times as long, and GetMany 1.3.
func (c cells) quickValue(dst, key []byte, slot uint64) []byte {
	at := c.At.Records + slot*uint64(c.Cell.Width)
	if slot >= c.Slots || !c.direct.checked(at) {
		return nil
	}
	p, n, size := unsafe.Add(c.direct.data, at), c.Cell.KeyLen, c.Cell.ValueLen
	if n < 0 {
		p, n = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	if size < 0 {
		p, size = unsafe.Add(p, 1), int(*(*byte)(p))
	}
	// The tag of a pointer, read as a length, is too long for any cell.
	if n != len(key) || len(key) < 4 || n+size > c.Cell.Room || !cpu.Equal(p, cpu.Start(key), len(key)) {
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
	if c.changed() {
		return nil
	}
	return unsafe.Slice((*byte)(value), size)
}
