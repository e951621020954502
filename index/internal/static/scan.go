package static

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/packed"
)

// A scan sets e to the next record in the order of the file, or reports the end. The
// slices of e are valid until the next call. An error with more set is that record's alone.
type scan func(e *mapped.Entry) (more bool, err error)

// place is where a scan has met a record.
type place struct {
	slot    uint64      // of a cell
	outside bool        // its record is in the overflow area
	bucket  uint64      // if packed
	head    packed.Head // of that bucket
	start   uint64      // likewise
	at      uint64      // the offset of the cell, or of the packed record
}

// scanPart scans part i of n equal parts of the records. It leaves the place of the latest in *p.
func (b *body) scanPart(i, n uint64, p *place) scan {
	if b.Packed {
		return b.buckets().scan(b.Buckets*i/n, b.Buckets*(i+1)/n, p)
	}
	return b.cells().scan(b.Slots*i/n, b.Slots*(i+1)/n, p)
}

// A window spares a scan the checks for each record. It holds checked bytes up to the end of a block.
type window struct {
	from uint64
	data []byte
}

// has reports whether the window holds a range.
func (w *window) has(at, size uint64) bool {
	return at >= w.from && at+size <= w.from+uint64(len(w.data))
}

// windowAt returns a window that holds a range of the records.
func (b *body) windowAt(at, size uint64) (window, error) {
	end := min(format.RoundUp(at+size, blocks.Size), b.At.Overflow)
	data, err := b.bytes(at, end-at)
	if err = cmp.Or(err, b.check(at, end)); err != nil {
		return window{}, err
	}
	return window{at, data}, nil
}

// entries is the loop of All.
func (b *body) entries(yield func(mapped.Entry, error) bool) {
	next := b.scanPart(0, 1, new(place))
	b.Entries(func(e *mapped.Entry) (more bool, err error) {
		if more, err = next(e); err == nil && b.changed() {
			err = b.errChanged()
		}
		return more, err
	}, yield)
}
