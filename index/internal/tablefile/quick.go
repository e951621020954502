package tablefile

import (
	"encoding/binary"
	"runtime/debug"
	"sync/atomic"
	"unsafe"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// This file uses unsafe, since bounds checks would keep lookups of short records from
// overlapping. That is sound because quickValue compares first the start of a record,
// and then its end, with the length of the log.

// QuickGet is the quick path of a table; see package quick. It guards itself against faults.
// With the plain code, a hit takes 1.2 to 1.3 times as long, a miss 1.1 to 1.6 times,
// and GetMany 3.5 to 5 times.
func (v *View) QuickGet(dst, key []byte, now *Moment) (n int) {
	if !file.Revocable {
		p := v.TryPin()
		if p == nil {
			return quick.Unsure
		}
		defer v.Pins.Release(p)
	}
	var h uint64
	if le := binary.LittleEndian; v.Hasher.Mixes && len(key) >= 8 && len(key) <= 16 { // sum, in line
		h = v.Hasher.Mixer.Mix(le.Uint64(key), le.Uint64(key[len(key)-8:]), len(key))
	} else {
		h = v.Hasher.Sum(key)
	}
	// The slot is asked for before anything else, so that it can come while the lookup before
	// this one waits for its record. That gains 5% on short records.
	cpu.PrefetchRange(cpu.Bytes(v.Slots), 8*v.Slots.Home(h), 1)

	n = quick.Fault
	old := debug.SetPanicOnFault(true)
	defer func() {
		debug.SetPanicOnFault(old)
		if n == quick.Fault {
			n, _ = quick.Unsure, recover()
		}
	}()

	if v.noQuick {
		return quick.Unsure
	}
	size := quick.Miss
	if slot := v.Slots.Guess(h); slot != probe.Empty {
		if h>>24%1024 == 0 {
			v.sample(slot)
		}
		if reach := uint64(v.forecast.reach.Load()); reach > cacheLine {
			cpu.PrefetchRange(v.Log.Bytes, slot.Offset(), reach)
			if v.forecast.deadline.Load() {
				v.Now(now)
			}
		}
		value := v.quickValue(dst, key, slot, now)
		if size = len(value); value == nil {
			return quick.Unsure
		}
	} else if !v.quickMiss(h) {
		return quick.Unsure
	}
	if v.Pins.Retired() || v.Follows && !v.unchanged() { // as after any read
		return quick.Unsure
	}
	return size
}

// quickMiss reports whether no slot can hold a hash; see Lookup.
func (c *KeyMap) quickMiss(hash uint64) bool {
	before := c.shifts.Load()
	_, slot := c.Slots.Seek(c.Slots.Start(hash))
	return slot == probe.Empty && c.shifts.Load() == before
}

const (
	cacheLine     = 64
	farthestReach = 2048
)

// forecast is what a lookup expects of its record, before that has come from memory.
type forecast struct {
	// reach is how much to prefetch, so that the lines come together and not one after another.
	reach atomic.Uint32
	// deadline says to read the clock while they are on their way. Reading it afterwards makes
	// a hit take 1.15 times as long, since the clock waits for every load before it.
	deadline atomic.Bool
}

// sample updates the forecast. Only one hit in a thousand calls it, since the writer keeps
// taking the board's cache line.
func (v *View) sample(slot probe.Slot) {
	end, keys := v.Extent()
	reach := min(end/max(keys, 1), farthestReach/2)
	deadline := v.Header.Version >= DeadlineVersion && v.Log.At(slot.Offset(), false).Op == record.PutUntil
	if reach > cacheLine || deadline {
		reach = max(2*reach, cacheLine+1) // for those above the mean
	}
	f := v.forecast
	if reach = format.RoundUp(reach, cacheLine); uint64(f.reach.Load()) != reach || f.deadline.Load() != deadline {
		f.reach.Store(uint32(reach))
		f.deadline.Store(deadline)
	}
}

// quickValue returns the value that a slot points to, if all is sound, the key matches and it
// has not expired. It copies the value after dst if there is room. Otherwise it returns nil.
//
// With only quickUncommon, a hit on a short record takes 1.1 to 1.6 times as long, since
// fewer lookups overlap.
func (c *KeyMap) quickValue(dst, key []byte, slot probe.Slot, now *Moment) []byte {
	offset := slot.Offset()
	if slot == probe.Empty || !slot.Sound() {
		return nil
	}
	if offset+8 > uint64(len(c.Log.Bytes)) || len(key) < 4 { // too short for cpu.Equal
		return c.quickUncommon(dst, key, offset, now)
	}
	start := (*[8]byte)(unsafe.Add(cpu.Start(c.Log.Bytes), offset))
	tag, valueLen, at := record.Lengths(start[:])
	size, end := int(valueLen), at+len(key)+int(valueLen)
	if end > record.Long || offset+uint64(end) > uint64(len(c.Log.Bytes)) {
		return c.quickUncommon(dst, key, offset, now)
	}
	stored := unsafe.Add(unsafe.Pointer(start), at)
	if tag != record.Tag(record.Put, len(key)) {
		if size -= record.DeadlineSize; tag != record.Tag(record.PutUntil, len(key)) || size < 0 || now.now == 0 {
			return c.quickUncommon(dst, key, offset, now)
		}
		if record.DeadlineIn(shortSlice(unsafe.Add(stored, len(key)), record.DeadlineSize)) <= now.now {
			return nil
		}
	}
	if !cpu.Equal(stored, cpu.Start(key), len(key)) {
		return nil
	}
	value := unsafe.Add(unsafe.Pointer(start), end-size)
	// Copying comes before the CRC so that little is left to keep across its call.
	if uint(size-1) < uint(cap(dst)-len(dst)) {
		if quick.Overwrites(dst, size, key) {
			return nil
		}
		cpu.Copy(unsafe.Add(cpu.Start(dst), len(dst)), value, size)
	}
	if c.check && cpu.PaddedCRC(record.Start(c.Log.Salt, offset), shortSlice(unsafe.Pointer(&start[4]), end-4)) != binary.LittleEndian.Uint32(start[:]) {
		return nil
	}
	return shortSlice(value, size)
}

// shortSlice is unsafe.Slice for part of a record that is not long, in fewer instructions.
func shortSlice(p unsafe.Pointer, n int) []byte { return (*[record.Long]byte)(p)[:n:n] }

// quickUncommon is quickValue for a record that is long, has a tiny key, or needs the clock.
func (c *KeyMap) quickUncommon(dst, key []byte, offset uint64, now *Moment) []byte {
	r := c.Log.At(offset, c.check)
	if !c.Present(r, now) || string(r.Key()) != string(key) || !quick.CopyAfter(dst, key, r.Value()) {
		return nil
	}
	return r.Value()
}
