package table

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// startRandom turns read-ahead off. Advice holds for all of a mapping, so scans get a second.
func (v *view) startRandom() (err error) {
	if v.ahead, err = v.file.Map(int64(len(v.Data))); err != nil {
		return err
	}
	v.Twin = v.ahead.Bytes()
	return mapped.Random.Apply(&v.View, v.mapping, 0)
}

// forScan is checked, for those who will read all the slots or much of the log.
func (v *view) forScan() keyMap {
	c := v.checked()
	if v.Twin != nil {
		if c.log.Bytes = v.Twin[v.logOffset:][:len(c.log.Bytes)]; v.mirrored == nil {
			c.slots = cpu.Words(v.Twin[slotsOffset:v.logOffset])
		}
	}
	return c
}

// readAhead lets the view's own mapping serve a scan, until done is called. It is for
// opening, when there are no lookups.
func (v *view) readAhead() (done func()) {
	if v.ahead == nil {
		return func() {}
	}
	v.mapping.Advise(file.WillScan, 0, int64(len(v.Data)))
	return func() { v.mapping.Advise(file.WillSeek, 0, int64(len(v.Data))) }
}

// willRead has the disk start on a range of the file, where read-ahead will not.
func (v *view) willRead(offset, size uint64) {
	v.mapping.Advise(file.WillRead, int64(offset), int64(offset+size))
}

// preload is for opening only: later it would keep writes waiting.
func (t *reader) preload() error {
	if t.opts.Access != mapped.Preload {
		return nil
	}
	return t.use(func(v *view) error {
		end, _ := v.extent()
		return t.confirm(v, mapped.Preload.Apply(&v.View, v.mapping, int64(v.logOffset+min(end, uint64(len(v.log.Bytes))))))
	})
}
