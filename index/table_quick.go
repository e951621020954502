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
	if v.pins.Retired() || v.follows && !v.calm() { // see confirm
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
