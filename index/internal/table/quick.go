package table

import (
	"encoding/binary"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/varint"
)

// This file uses unsafe, since bounds checks would keep lookups of short records from
// overlapping. That is sound because quickValue compares first the start of a record,
// and then its end, with the length of the log.

// quickGet is the quick path of a table; see package quick.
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

	if quick.Off {
		return quick.Unsure
	}
	var h uint64
	if le := binary.LittleEndian; v.hasher.Mixes && len(key) >= 8 && len(key) <= 16 { // sum, in line
		h = v.hasher.Mixer.Mix(le.Uint64(key), le.Uint64(key[len(key)-8:]), len(key))
	} else {
		h = v.hasher.Sum(key)
	}
	size := quick.Unsure
	if slot := v.slots.Guess(h); slot != probe.Empty {
		if h>>24%1024 == 0 {
			v.measureRecords()
		}
		if reach := uint64(v.reach.Load()); reach > cacheLine {
			cpu.PrefetchRange(v.log.Bytes, slot.Offset(), reach)
		}
		if value := v.quickValue(dst, key, slot); value != nil {
			size = len(value)
		}
	} else if v.quickMiss(h) {
		size = quick.Miss
	}
	if v.Pins.Retired() || v.follows && !v.unchanged() { // see confirm
		return quick.Unsure
	}
	return size
}

// quickMiss reports whether no slot can hold a hash; see lookup.
func (c *keyMap) quickMiss(hash uint64) bool {
	before := c.shifts.Load()
	_, slot := c.slots.Seek(c.slots.Start(hash))
	return slot == probe.Empty && c.shifts.Load() == before
}

const (
	cacheLine     = 64
	farthestReach = 2048
)

// measureRecords sets how much of a record to ask for before its length is known,
// so that its lines come together and not one after another. Only one lookup in a
// thousand calls it, since the writer keeps taking the board's cache line.
func (v *view) measureRecords() {
	end, keys := v.extent()
	reach := min(end/max(keys, 1), farthestReach/2)
	if reach > cacheLine {
		reach *= 2 // for those above the mean
	}
	if reach = format.RoundUp(reach, cacheLine); uint64(v.reach.Load()) != reach {
		v.reach.Store(uint32(reach))
	}
}

// quickValue returns the value that a slot points to, if all is sound and the key
// matches. It copies the value after dst if there is room. Otherwise it returns nil.
func (c *keyMap) quickValue(dst, key []byte, slot probe.Slot) []byte {
	offset := slot.Offset()
	if slot == probe.Empty || !slot.Sound() || offset+8 > uint64(len(c.log.Bytes)) {
		return nil
	}
	start := (*[8]byte)(unsafe.Add(cpu.Start(c.log.Bytes), offset))
	tag, valueLen, at := uint64(start[4]), uint64(start[5]), record.MinSize
	if tag|valueLen >= 0x80 || len(key) < 4 {
		if len(key) < 4 { // the record, and the file, may end before the next load does
			return c.quickUncommon(dst, key, offset)
		}
		tag, valueLen, at = varint.Short(binary.LittleEndian.Uint32(start[4:]))
		if at += 4; tag>>2+valueLen >= record.Long {
			return c.quickUncommon(dst, key, offset)
		}
	}
	stored := unsafe.Add(unsafe.Pointer(start), at)
	size, at := int(valueLen), at+len(key)
	if tag != uint64(len(key))<<2|uint64(record.Put) || offset+uint64(at+size) > uint64(len(c.log.Bytes)) ||
		!cpu.Equal(stored, cpu.Start(key), len(key)) {
		return nil
	}
	value := unsafe.Add(unsafe.Pointer(start), at)
	// Copying comes before the CRC so that nothing is left to keep across its call.
	if uint(size-1) < uint(cap(dst)-len(dst)) {
		if quick.Overwrites(dst, size, key) {
			return nil
		}
		cpu.Copy(unsafe.Add(cpu.Start(dst), len(dst)), value, size)
	}
	if c.check && cpu.PaddedCRC(record.Start(c.log.Salt, offset), unsafe.Slice(&start[4], at+size-4)) != binary.LittleEndian.Uint32(start[:]) {
		return nil
	}
	return unsafe.Slice((*byte)(value), size)
}

// quickUncommon is quickValue for a long record, and for a key too short for cpu.Equal.
func (c *keyMap) quickUncommon(dst, key []byte, offset uint64) []byte {
	b, shape := c.log.At(offset, c.check)
	if shape.Op != record.Put || string(shape.Key(b)) != string(key) || !quick.CopyAfter(dst, key, shape.Value(b)) {
		return nil
	}
	return shape.Value(b)
}
