package table

import (
	"cmp"
	"math/bits"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Once a tenth of memory is dirty, Linux writes pages out without rest, and soon holds up
// whoever dirties them again. A writer keeps all of the table's slots dirty, so a job cannot
// afford to do the same to large ones. It sweeps them instead: for each window of slots it
// reads the log, applies the records whose homes are there, and syncs the window.

// shortestSweep is the least log that is worth a sweep. Tests lower it.
var shortestSweep uint64 = 4 << 20

// windowsFor returns the number of windows for a capacity; 1 calls for no sweeps. Tests replace it.
var windowsFor = func(capacity uint64) uint64 {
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

// extendBySweeps is extend for a long stretch of log. It leaves the slots synced.
func (d *draft) extendBySweeps(c *keyMap, from, to uint64, opts Options) error {
	at, waiting := d.totals.end, uint64(0)
	if err := d.makeRoom(at+to-from, opts); err != nil {
		return err
	}
	err := c.walk(from, to, func(_ uint64, b []byte, _ record.Shape) error {
		at = d.append(at, b)
		// A sweep may meet all the new keys before the deletes that made room for them.
		if waiting++; d.totals.keys+waiting+1 >= uint64(len(d.view.slots)) {
			waiting = 0
			return d.sweep(at)
		}
		return d.report(uint64(len(b)) / 2) // the sweep is the other half
	})
	if err != nil {
		return err
	}
	return d.sweep(at)
}

// sweep brings the slots up to date with the log as far as end, which must be mapped.
func (d *draft) sweep(end uint64) error {
	if d.log.Flush(); d.log.Err != nil {
		return d.log.Err
	}
	size := 8 * uint64(len(d.view.slots))
	for window := range d.windows {
		if err := d.applyWindow(window, end); err != nil {
			return err
		}
		from, to := slotsOffset+size*window/d.windows, slotsOffset+size*(window+1)/d.windows
		if err := d.syncSlots(from, to, func(uint64) error { return d.report(0) }); err != nil {
			return err
		}
		if err := d.view.mapping.Sync(int64(from), int64(to)); err != nil { // the last piece
			return err
		}
	}
	d.totals.end = end
	return nil
}

// applyWindow applies the records of one window. All those of a key are in the same one,
// so they keep their order.
func (d *draft) applyWindow(window, end uint64) error {
	scan, c := d.view.forScan(), d.view.keyMap
	c.check, c.prover = false, &d.prover // scan has checked them
	var g group
	reported := d.totals.end
	apply := func(upTo uint64) error {
		work := (upTo - reported) / (2 * d.windows)
		reported = upTo
		steps, err := c.apply(&d.totals, &g)
		// Once the live records are in, it is too late to start again, and a write will do that.
		if end == d.header.Synced && d.header.crowded(steps) {
			return errCrowded
		}
		return cmp.Or(err, d.report(work))
	}
	err := scan.walk(d.totals.end, end, func(offset uint64, b []byte, shape record.Shape) error {
		if shape.Op == record.Batch {
			if window == 0 {
				d.totals.dead += record.BatchSize
			}
			return nil
		}
		hash := c.hasher.Sum(shape.Key(b))
		if in, _ := bits.Mul64(hash, d.windows); in == window { // homes are in the order of hashes
			g.add(hash, offset)
		}
		if g.len < quick.GroupSize && offset-reported < 1<<20 { // the window may have none for long
			return nil
		}
		return apply(offset)
	})
	if err != nil {
		return err
	}
	return apply(end)
}
