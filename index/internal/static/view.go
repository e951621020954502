package static

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// view is one static file, and what is known to be undamaged in it.
type view struct {
	mapped.View
	layout
	hasher  format.Hasher
	redraws [maxDraws]atomic.Pointer[format.Hasher] // made when first needed
	sums    []byte
	last    *[8]byte // of the file
	canary  [8]byte  // the same, as first seen

	// A block's bit says that it is sound and that the next is too, so that one
	// bit answers for a cell, a head or a short record that straddles them.
	checkedBlocks bitset
	checkedTokens atomic.Pointer[tokens.Table]
	direct        direct
	streak        streak

	source  source  // nil if reading Data is cheap
	scanner *view   // the same file with read-ahead, if this has none
	reader  *reader // if there is no Data

	file    *file.File // nil unless the view has mapped it
	mapping *file.Mapping
}

// mapFile takes over f, and closes it on failure.
func mapFile(f *file.File, opts Options) (*view, error) {
	v, err := mapView(f, opts)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return v, nil
}

func mapView(f *file.File, opts Options) (*view, error) {
	m, err := mapped.Whole(f)
	if err != nil {
		return nil, err
	}
	v := &view{View: mapped.NewView(f.Name(), m.Bytes()), file: f, mapping: m}
	access := opts.Access.For(int64(len(v.Data)))
	if err = access.Apply(&v.View, m, int64(len(v.Data))); err == nil {
		err = v.open(opts)
	}
	if err == nil && access == mapped.Random {
		err = v.startRandom(opts)
	}
	if err != nil {
		return nil, errors.Join(err, v.unmap())
	}
	return v, nil
}

func (v *view) unmap() error {
	if v.scanner != nil {
		return errors.Join(v.mapping.Revoke(), v.scanner.mapping.Close())
	}
	return v.mapping.Revoke()
}

func (v *view) free() error {
	if v.file == nil {
		return nil
	}
	return errors.Join(v.unmap(), v.file.Close())
}

// forScan returns the view that reads the whole file best. It is valid while v is.
func (v *view) forScan() *view {
	if v.reader != nil {
		// Shared values are met in no order, so all must stay, in the routes' part of the budget.
		return v.withSource(newCache(v, scanBudget+min(v.SharedBytes, mostSharedBytes)/2*3, longestRead))
	}
	return cmp.Or(v.scanner, v)
}

// open reads the header of Data, and nothing that grows with the file.
func (v *view) open(opts Options) error {
	return v.Guarded(func() error {
		if err := v.readWholeLayout(bytes.NewReader(v.Data), uint64(len(v.Data)), v.Data); err != nil {
			return err
		}
		v.sums = v.Data[format.HeaderSize:v.directory]
		v.last = (*[8]byte)(v.Data[v.size-8:])
		v.canary = *v.last
		v.checkedBlocks = newBitset(v.size/blockSize+1, opts.SkipChecksums)
		v.direct = newDirect(v)
		return nil
	})
}

// readWholeLayout is readLayout for a file that must have its header, and its length.
func (v *view) readWholeLayout(r io.ReaderAt, size uint64, start []byte) error {
	switch raw, err := v.readLayout(r, size); {
	case err != nil:
		return err
	case !bytes.HasPrefix(start, raw[:]):
		return errs.Corrupt(v.Path, "header", 0, format.HeaderSize, "checksum mismatch; salvage can use the copy")
	case size < v.size:
		return errs.CutShort(v.Path, v.nameRange(size, v.size), size, v.size)
	case size > v.size:
		return errs.Corrupt(v.Path, "file", v.size, size-v.size, "bytes follow the end of the index")
	}
	return nil
}

// readLayout takes the layout from either copy of the header.
func (v *view) readLayout(r io.ReaderAt, size uint64) (format.RawHeader, error) {
	_, raw, err := format.Identify(r, int64(size), v.Path, format.Static, Size)
	if err != nil {
		return raw, err
	}
	var ok bool
	if v.layout, ok = newLayout(format.Decode[header](&raw)); !ok {
		return raw, errs.Corrupt(v.Path, "header", 0, format.HeaderSize, "impossible sizes")
	}
	v.hasher = v.Hasher(0)
	return raw, nil
}

// redraw returns the hash function of a partition that drew again.
func (v *view) redraw(draw uint8) *format.Hasher {
	slot := &v.redraws[draw%maxDraws]
	if slot.Load() == nil {
		h := v.Hasher(draw % maxDraws)
		slot.Store(&h)
	}
	return slot.Load()
}
