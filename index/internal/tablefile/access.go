package tablefile

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// startRandom turns read-ahead off. Advice holds for all of a mapping, so scans get a second.
func (v *View) startRandom() (err error) {
	if v.ahead, err = v.File.Map(int64(len(v.Data))); err != nil {
		return err
	}
	v.Twin = v.ahead.Bytes()
	return mapped.Random.Apply(&v.View, v.Mapping, 0)
}

// ForScan returns a checked KeyMap for those who will read all the slots or much of the log.
func (v *View) ForScan() KeyMap {
	c := v.checked()
	if v.Twin != nil {
		if c.Log.Bytes = v.Twin[v.LogOffset:][:len(c.Log.Bytes)]; v.mirrored == nil {
			c.Slots = cpu.Words(v.Twin[SlotsOffset:v.LogOffset])
		}
	}
	return c
}

// readAhead lets the view's own mapping serve a scan, until done is called. It is for
// opening, when there are no lookups.
func (v *View) readAhead() (done func()) {
	if v.ahead == nil {
		return func() {}
	}
	v.Mapping.Advise(file.WillScan, 0, int64(len(v.Data)))
	return func() { v.Mapping.Advise(file.WillSeek, 0, int64(len(v.Data))) }
}

// willRead has the disk start on a range of the file, where read-ahead will not.
func (v *View) willRead(offset, size uint64) {
	v.Mapping.Advise(file.WillRead, int64(offset), int64(offset+size))
}

// Preload reads the file into memory.
func (v *View) Preload() error {
	end, _ := v.Extent()
	return mapped.Preload.Apply(&v.View, v.Mapping, int64(v.LogOffset+min(end, uint64(len(v.Log.Bytes)))))
}
