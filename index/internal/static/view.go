package static

import (
	"bytes"
	"encoding/binary"
	"errors"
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

	file    *file.File // nil for FromBytes
	mapping *file.Mapping
}

// mapFile takes over f, and closes it on failure.
func mapFile(f *file.File, opts Options) (*view, error) {
	m, err := mapped.Whole(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	v := &view{View: mapped.NewView(f.Name(), m.Bytes()), file: f, mapping: m}
	if err := v.open(opts); err != nil {
		return nil, errors.Join(err, v.free())
	}
	return v, nil
}

func (v *view) free() error {
	if v.file == nil {
		return nil
	}
	return errors.Join(v.mapping.Revoke(), v.file.Close())
}

// open reads the header, and nothing that grows with the file.
func (v *view) open(opts Options) error {
	return v.Guarded(func() error {
		raw, err := v.readLayout()
		if err != nil {
			return err
		}
		switch size := uint64(len(v.Data)); {
		case !bytes.HasPrefix(v.Data, raw[:]):
			return errs.Corrupt(v.Path, "header", 0, format.HeaderSize, "checksum mismatch; salvage can use the copy")
		case size < v.size:
			return errs.CutShort(v.Path, v.nameRange(size, v.size), size, v.size)
		case size > v.size:
			return errs.Corrupt(v.Path, "file", v.size, size-v.size, "bytes follow the end of the index")
		}
		v.sums = v.Data[format.HeaderSize:v.directory]
		v.last = (*[8]byte)(v.Data[v.size-8:])
		v.canary = *v.last
		v.checkedBlocks = newBitset(v.size/blockSize+1, opts.SkipChecksums)
		v.direct = newDirect(v)
		return nil
	})
}

// readLayout takes the layout from either copy of the header.
func (v *view) readLayout() (format.RawHeader, error) {
	_, raw, err := format.Identify(bytes.NewReader(v.Data), int64(len(v.Data)), v.Path, format.Static, Size)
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

// changed reports whether the file was cut or overwritten under the mapping.
// Blocks are checked only once, and the rest of a page that was cut reads as
// zeros without a fault, so a read looks here after it has taken its bytes.
func (v *view) changed() bool { return *v.last != v.canary }

func (v *view) errChanged() error {
	return errs.Corrupt(v.Path, "file", 0, v.size, "it was cut short or overwritten while open")
}

// check makes sure that the blocks of a range in the body have been checked.
func (v *view) check(from, to uint64) error {
	for block := from / blockSize; block*blockSize < to; block++ {
		if v.checkedBlocks.has(block) {
			continue
		}
		if err := v.checkBlock(block, v.sums); err != nil {
			return err
		}
		if _, end := v.blocks(); block+1 == end || v.checkedBlocks.has(block+1) || v.checkBlock(block+1, v.sums) == nil {
			v.checkedBlocks.set(block)
		}
	}
	return nil
}

func (v *view) checkBlock(block uint64, sums []byte) error {
	from, to := v.blockRange(block)
	if format.Checksum(v.Data[from:to]) != binary.LittleEndian.Uint32(sums[v.sumOffset(block):]) {
		return errs.Corrupt(v.Path, v.nameRange(from, to), from, to-from, "checksum mismatch")
	}
	return nil
}

func (v *view) partition(i uint64) *partition {
	return (*partition)(v.Data[v.directory+i*partitionSize:])
}

// bitset is a set of small numbers that goroutines can add to at once.
type bitset []atomic.Uint32

func newBitset(n uint64, full bool) bitset {
	s := make(bitset, n/32+1)
	if full {
		for i := range s {
			s[i].Store(^uint32(0))
		}
	}
	return s
}

func (s bitset) has(i uint64) bool { return s[i/32].Load()&(1<<(i%32)) != 0 }
func (s bitset) set(i uint64)      { s[i/32].Or(1 << (i % 32)) }
