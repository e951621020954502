package draft

import (
	"cmp"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Once a tenth of memory is dirty, Linux writes pages out without rest, and soon holds up
// whoever dirties them again. A writer keeps all of the table's slots dirty, so a job cannot
// afford to do the same to large ones. It sweeps them instead: for each window of slots it
// reads the log, applies the records whose homes are there, and syncs the window.
//
// With 12.5 million keys and the dirty thresholds of a 2.9 GB machine, a compaction beside a busy
// writer took 13 s with sweeps. Without them it had not ended after 33 s.

// WindowsFor returns the number of windows for a capacity; 1 calls for no sweeps.
func WindowsFor(capacity uint64) uint64 {
	if size := 8 * probe.Count(capacity); size >= 16<<20 { // or else it is not worth asking
		return windowsWithin(uint64(file.MemoryLimit()), size)
	}
	return 1
}

func windowsWithin(memory, size uint64) uint64 {
	const mostWindows = 8 // each costs a reading of the log
	if size < memory/24 { // two sets stay under the tenth
		return 1
	}
	return min(32*size/max(memory, 1)+1, mostWindows)
}

// index brings the slots up to date with the log, which must be mapped. If there are several
// windows it leaves them synced. Only while filling is there time to start again with another hash.
func (d *Draft) index(windows uint64, filling bool) error {
	if d.log.Flush(); d.log.Err != nil {
		return d.log.Err
	}
	size := 8 * uint64(len(d.editor.View.Slots))
	for window := range windows {
		err := d.applyWindow(window, windows, filling)
		if err == nil && windows > 1 {
			err = d.syncWindow(tablefile.SlotsOffset+size*window/windows, tablefile.SlotsOffset+size*(window+1)/windows)
		}
		if err != nil {
			return err
		}
	}
	d.editor.Totals.End = d.end
	return nil
}

func (d *Draft) syncWindow(from, to uint64) error {
	if err := d.syncSlots(from, to, func(uint64) error { return d.Report(0) }); err != nil {
		return err
	}
	return d.editor.View.Mapping.Sync(int64(from), int64(to)) // the last piece
}

// applyWindow applies the records of one window. All those of a key are in the same one,
// so they keep their order.
func (d *Draft) applyWindow(window, windows uint64, filling bool) error {
	e, log := d.editor, d.editor.View.ForScan()
	reported := e.Totals.End
	apply := func(upTo uint64) error {
		work := (upTo - reported) / (2 * windows)
		reported = upTo
		steps, err := e.Apply(&d.waiting)
		if filling && e.Header.Crowded(steps) {
			return errCrowded
		}
		return cmp.Or(err, d.Report(work))
	}
	err := log.Walk(e.Totals.End, d.end, func(offset uint64, r record.Record) error {
		if r.Op == record.Batch {
			if window == 0 {
				e.Totals.Dead += record.BatchSize
			}
			return nil
		}
		hash := log.Hasher.Sum(r.Key())
		if in, _ := bits.Mul64(hash, windows); in == window { // homes are in the order of hashes
			d.waiting.Add(hash, offset)
		}
		if !d.waiting.Full() && offset-reported < 1<<20 { // the window may have none for long
			return nil
		}
		return apply(offset)
	})
	if err != nil {
		return err
	}
	return apply(d.end)
}
