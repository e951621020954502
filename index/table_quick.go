package index

import (
	"encoding/binary"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// quickGet is the quick path of a table; see quick.go.
func (v *tableView) quickGet(dst, key []byte) (n int) {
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

	if len(key) > longestQuickKey || noQuickPath {
		return quickUnsure
	}
	var h uint64
	if le := binary.LittleEndian; !v.hasher.special && len(key) >= 8 && len(key) <= 16 { // sum, in line
		h = v.hasher.mixer.Mix(le.Uint64(key), le.Uint64(key[len(key)-8:]), len(key))
	} else {
		h = v.hasher.sum(key)
	}
	size := quickUnsure
	if slot := v.slots.Guess(h); slot != probe.Empty {
		_, size = v.quickValue(dst, key, slot)
	} else if v.quickMiss(h) {
		size = quickMiss
	}
	if v.follows && !v.calm() {
		return quickUnsure
	}
	return size
}

// quickMiss reports whether no slot can hold a hash; see lookup.
func (c *core) quickMiss(hash uint64) bool {
	before := c.shifts.Load()
	_, slot := c.slots.Seek(c.slots.Start(hash))
	return slot == probe.Empty && c.shifts.Load() == before
}

// Up to these lengths, a record has a byte for each.
const longestQuickKey, longestQuickValue = 31, 127

// quickValue returns the value that a slot points to, if all is sound, the key
// matches and both lengths take one byte. It copies the value after dst if there
// is room. Otherwise the size is quickUnsure.
func (c *core) quickValue(dst, key []byte, slot probe.Slot) (value unsafe.Pointer, size int) {
	const longest = record.MinSize + longestQuickKey + longestQuickValue
	offset := slot.Offset()
	if !slot.Sound() || len(key) < 4 || len(key) > longestQuickKey || offset+longest > uint64(len(c.log.Bytes)) {
		return nil, quickUnsure
	}
	b := (*[longest]byte)(unsafe.Add(cpu.Start(c.log.Bytes), offset))
	size = int(b[5])
	if int(b[4]) != len(key)<<2|int(record.Put) || size > longestQuickValue || !cpu.Equal(unsafe.Pointer(&b[record.MinSize]), cpu.Start(key), len(key)) {
		return nil, quickUnsure
	}
	at := record.MinSize + len(key)
	value = unsafe.Add(unsafe.Pointer(b), at)
	// Copying comes before the CRC so that nothing is left to keep across its call.
	if uint(size-1) < uint(cap(dst)-len(dst)) {
		to := unsafe.Add(cpu.Start(dst), len(dst))
		if spoils(to, size, key) {
			return nil, quickUnsure
		}
		cpu.Copy(to, value, size)
	}
	if c.check && cpu.PaddedCRC(record.Start(c.log.Salt, offset), b[4:at+size]) != binary.LittleEndian.Uint32(b[:]) {
		return nil, quickUnsure
	}
	return value, size
}

// findGroup looks up at most groupSize keys, and sets values[i], to nil for a key
// that is absent. Each pass asks for the cache lines that the next will need.
func (v *tableView) findGroup(keys [][]byte, values *[groupSize][]byte) error {
	var hashes [groupSize]uint64
	var slots [groupSize]probe.Slot
	var lines [2 * groupSize]uint64
	for i, key := range keys {
		hashes[i] = v.hasher.sum(key)
		home := 8 * v.slots.Home(hashes[i])
		lines[2*i], lines[2*i+1] = home, home+16
	}
	cpu.Prefetch(cpu.Bytes(v.slots), lines[:2*len(keys)])

	// Guess that a record, padded for its CRC, is as long as the average.
	end, count := v.extent()
	reach := min(end/max(count, 1)|31+4, 64)
	for i := range keys {
		slots[i] = v.slots.Guess(hashes[i])
		lines[2*i], lines[2*i+1] = slots[i].Offset(), slots[i].Offset()+reach
	}
	cpu.Prefetch(v.log.Bytes[:min(end, uint64(len(v.log.Bytes)))], lines[:2*len(keys)])

	for i, key := range keys {
		if slots[i] != probe.Empty && !noQuickPath {
			if p, size := v.quickValue(nil, key, slots[i]); size >= 0 {
				values[i] = unsafe.Slice((*byte)(p), size)
				continue
			}
		}
		var err error
		if values[i], _, err = v.get(key, hashes[i]); err != nil {
			return err
		}
	}
	return nil
}
