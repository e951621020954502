package static

import (
	"encoding/binary"

	"github.com/hashidx/hashidx/index/internal/mapped"
)

// filterAt returns the offset of a hash's word in the filter.
func (v *view) filterAt(h uint64) uint64 { return v.filter + 8*v.filterWord(h) }

// passes reports whether the filter lets a hash through.
func (v *view) passes(h uint64) (bool, error) {
	word, err := v.bytes(v.filterAt(h), 8)
	return err == nil && filterBits(h)&^binary.LittleEndian.Uint64(word) == 0, err
}

// find returns the stored value of a key that has the hash h. A source does without the
// filter, which would cost a hit one more read and spare a miss at most one.
func (v *view) find(key []byte, h uint64) (value []byte, found bool, err error) {
	if v.source == nil && !v.direct.passes(v.filterAt(h), h) {
		return nil, false, v.check(v.filterAt(h), v.filterAt(h)+8)
	}
	return v.findPastFilter(key, h)
}

func (v *view) findPastFilter(key []byte, h uint64) (value []byte, found bool, err error) {
	if v.Packed {
		return v.findPacked(key, h)
	}
	return v.findInCells(key, h)
}

// place is where a scan has met a record.
type place struct {
	slot    uint64 // of a cell
	outside bool   // its record is in the overflow area
	bucket  uint64 // if packed
	at      uint64 // the offset of the cell, or of the packed record
}

// scan returns a function that steps through the records in the order of the file.
// It leaves the place of the latest in *p.
func (v *view) scan(p *place) func(*mapped.Entry) (bool, error) {
	step := v.scanCells(p)
	if v.Packed {
		step = v.scanPacked(p)
	}
	return func(e *mapped.Entry) (more bool, err error) {
		if more, err = step(e); err == nil && v.changed() {
			err = v.errChanged()
		}
		return more, err
	}
}

// reaches reports whether a lookup of key ends at p.
func (v *view) reaches(key []byte, p place) (bool, error) {
	h := v.hasher.Sum(key)
	if ok, err := v.passes(h); !ok {
		return false, err
	}
	if v.Packed {
		got, _, err := v.packedPlace(key, h)
		return got == p, err
	}
	r, err := v.route(key, h)
	return r.slot == p.slot, err
}
