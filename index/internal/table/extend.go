package table

import (
	"cmp"
	"context"
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/record"
)

// This file has what a job does to a draft once that is filled.

// extend appends a range of another log, and leaves the draft mapped for a writer. Records
// and batches stay as they are, so whatever a power cut leaves of them is a prefix of the
// writes. The caller guards the mappings.
func (d *draft) extend(c *keyMap, from, to uint64, opts Options) error {
	end := d.totals.end + to - from
	if err := d.makeRoom(end, opts); err != nil {
		return err
	}
	at, batchEnd := d.totals.end, uint64(0)
	err := c.walk(from, to, func(_ uint64, b []byte, shape record.Shape) error {
		start := at
		if at = d.append(at, b); shape.Op == record.Batch {
			batchEnd = at + binary.LittleEndian.Uint64(shape.Value(b))
		}
		// The stream writes out each huge page as it fills.
		if flushed := d.view.pageStart(at); flushed > start && flushed >= batchEnd {
			return d.replay(0, flushed)
		}
		return nil
	})
	if d.log.Flush(); err != nil {
		return err
	}
	return d.replay(end, end)
}

// makeRoom reserves and maps the log as far as end.
func (d *draft) makeRoom(end uint64, opts Options) error {
	if err := checkLogSize(d.view.Path, end); err != nil {
		return err
	}
	// Given blocks that are not reserved, ext4 would flush the whole file during the rename.
	if err := d.file.Reserve(int64(d.log.Offset()), int64(d.view.logOffset+end)); err != nil {
		return err
	}
	if len(d.view.log.Bytes) > 0 && end <= uint64(len(d.view.log.Bytes)) {
		return nil
	}
	v, err := mapFile(d.file, d.header, opts)
	if err != nil {
		return err
	}
	err, d.view = d.unmap(), v
	return err
}

// append writes a record of another log at the end of this one, and returns the new end.
func (d *draft) append(end uint64, b []byte) uint64 {
	d.buf = append(d.buf[:0], b...)
	return d.seal(end)
}

// replay brings the slots up to date with what the file has of the log.
func (d *draft) replay(floor, limit uint64) error {
	if d.log.Err != nil {
		return d.log.Err
	}
	c, from := d.view.keyMap, d.totals.end
	c.check, c.prover = false, &d.prover
	if err := c.replay(context.Background(), &d.totals, floor, limit); err != nil {
		return err
	}
	return d.report(d.totals.end - from)
}

// syncPiece is how much of the slots is synced at a time. All at once, large ones would fill the
// disk's queue, and a write may have to wait in that for the file system's journal. Tests lower it.
var syncPiece uint64 = 8 << 20

// syncSlots syncs a range of the file but for its last piece, and reports the bytes as it goes.
func (d *draft) syncSlots(from, to uint64, report func(bytes uint64) error) error {
	for ; from+syncPiece < to; from += syncPiece {
		d.file.StartSync(int64(from), int64(from+2*syncPiece))
		if err := cmp.Or(d.view.mapping.Sync(int64(from), int64(from+syncPiece)), report(syncPiece)); err != nil {
			return err
		}
	}
	return nil
}
