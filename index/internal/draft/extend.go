package draft

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// This file has what a job does to a draft once that is filled, in this order: Sync, Extend
// as often as it needs, SyncLog, more Extend, and HandOver.

// Sync makes the draft a durable table. It is unclean, so its slots need no later sync.
func (d *Draft) Sync() error {
	if err := d.sync(); err != nil {
		return err
	}
	return d.File.Announce()
}

func (d *Draft) sync() error {
	if err := d.editor.WriteHeaders(false); err != nil {
		return err
	}
	if err := d.syncSlots(0, d.editor.View.LogOffset, d.Report); err != nil {
		return err
	}
	return d.File.Sync()
}

// Extend appends a range of another log, by sweeps if windows is above 1. Records and batches
// stay as they are, so whatever a power cut leaves of them is a prefix of the writes. The caller
// guards against faults.
func (d *Draft) Extend(source *tablefile.View, from, to, windows uint64) error {
	if err := d.makeRoom(d.end + to - from); err != nil {
		return err
	}
	e, log := d.editor, source.ForScan()
	var waiting, work uint64
	report := func() error {
		half := work / 2 // indexing is the other half
		work = 0
		return d.Report(half)
	}
	err := log.Walk(from, to, func(_ uint64, r record.Record) error {
		d.append(r)
		// A sweep may meet all the new keys before the deletes that made room for them.
		if waiting++; windows > 1 && e.Totals.Keys+waiting+1 >= uint64(len(e.View.Slots)) {
			waiting = 0
			return d.index(windows, false)
		}
		if work += r.Size(); work < 64<<10 {
			return nil
		}
		return report()
	})
	if err == nil {
		err = report()
	}
	if err != nil {
		return err
	}
	return d.index(windows, false)
}

// SyncLog makes durable what Extend has added.
func (d *Draft) SyncLog() error {
	e := d.editor
	err := e.View.Mapping.Sync(e.View.Span(e.Header.Synced, d.end))
	e.Header.Synced = d.end
	return err
}

// Version returns the format version of the draft.
func (d *Draft) Version() uint32 { return d.editor.Header.Version }

// Upgrade durably follows the table to a later format version.
func (d *Draft) Upgrade(version uint32) error {
	d.editor.Header.Version = version
	return d.sync()
}

// HandOver starts a writer's term in the file, which Extend has mapped for one.
func (d *Draft) HandOver() *tablefile.Editor {
	d.editor.StartTerm()
	return d.editor
}

// makeRoom reserves and maps the log as far as end.
func (d *Draft) makeRoom(end uint64) error {
	old := d.editor.View
	if err := tablefile.CheckLogSize(old.Path, end); err != nil {
		return err
	}
	// Given blocks that are not reserved, ext4 would flush the whole file during the rename.
	if err := d.File.Reserve(int64(d.log.Offset()), int64(old.LogOffset+end)); err != nil {
		return err
	}
	if len(old.Log.Bytes) > 0 && end <= uint64(len(old.Log.Bytes)) {
		return nil
	}
	if d.log.Flush(); d.log.Err != nil {
		return d.log.Err
	}
	v, err := tablefile.Map(d.File, d.editor.Header, d.Mapping)
	if err != nil {
		return err
	}
	d.editor.Use(v)
	return old.Unmap()
}

// syncPiece is how much of the slots is synced at a time. All at once, large ones would fill the
// disk's queue, and a write may have to wait in that for the file system's journal.
const syncPiece = 8 << 20

// syncSlots syncs a range of the file but for its last piece, and reports the bytes as it goes.
func (d *Draft) syncSlots(from, to uint64, report tablefile.Report) error {
	for piece := cmp.Or(d.SyncPiece, syncPiece); from+piece < to; from += piece {
		d.File.StartSync(int64(from), int64(from+2*piece))
		if err := cmp.Or(d.editor.View.Mapping.Sync(int64(from), int64(from+piece)), report(piece)); err != nil {
			return err
		}
	}
	return nil
}
