package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"sync/atomic"

	"github.com/hashidx/hashidx/file"
)

// staticView is one static file, and what is known to be undamaged in it.
type staticView struct {
	view
	staticLayout
	hasher  hasher
	redraws [maxDraws]atomic.Pointer[hasher] // made when first needed
	sums    []byte
	last    *[8]byte // of the file
	canary  [8]byte  // the same, as first seen

	// A block's bit says that it is sound and that the next is too, so that one
	// bit answers for a cell, a head or a short record that straddles them.
	checkedBlocks bitset
	quick         quickPath
	trend         trend

	file    *file.File // nil for FromBytes
	mapping *file.Mapping
}

// mapStatic takes over f, and closes it on failure.
func mapStatic(f *file.File, opts Options) (*staticView, error) {
	m, err := mapWhole(f)
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	v := &staticView{view: newView(f.Name(), m.Bytes()), file: f, mapping: m}
	if err := v.open(opts); err != nil {
		return nil, errors.Join(err, v.free())
	}
	return v, nil
}

func mapWhole(f *file.File) (*file.Mapping, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	return f.Map(size)
}

func (v *staticView) free() error {
	if v.file == nil {
		return nil
	}
	return errors.Join(v.mapping.Revoke(), v.file.Close())
}

// open reads the header, and nothing that grows with the file.
func (v *staticView) open(opts Options) error {
	return v.guarded(func() error {
		raw, err := v.readLayout()
		if err != nil {
			return err
		}
		switch size := uint64(len(v.data)); {
		case !bytes.HasPrefix(v.data, raw[:]):
			return corrupt(v.path, "header", 0, headerSize, "checksum mismatch; salvage can use the copy")
		case size < v.size:
			return cutShort(v.path, v.nameRange(size, v.size), size, v.size)
		case size > v.size:
			return corrupt(v.path, "file", v.size, size-v.size, "bytes follow the end of the index")
		}
		v.sums = v.data[headerSize:v.directory]
		v.last = (*[8]byte)(v.data[v.size-8:])
		v.canary = *v.last
		v.checkedBlocks = newBitset(v.size/blockSize+1, opts.SkipChecksums)
		v.quick = newQuickPath(v)
		return nil
	})
}

// readLayout takes the layout from either copy of the header.
func (v *staticView) readLayout() (rawHeader, error) {
	kind, raw, err := identify(bytes.NewReader(v.data), int64(len(v.data)), v.path)
	if err == nil {
		err = checkKind(v.path, kind, KindStatic)
	}
	if err != nil {
		return raw, err
	}
	var ok bool
	if v.staticLayout, ok = newStaticLayout(decodeHeader[staticHeader](&raw)); !ok {
		return raw, corrupt(v.path, "header", 0, headerSize, "impossible sizes")
	}
	v.hasher = v.Preamble.hasher(0)
	return raw, nil
}

// redraw returns the hash function of a partition that drew again.
func (v *staticView) redraw(draw uint8) *hasher {
	slot := &v.redraws[draw%maxDraws]
	if slot.Load() == nil {
		h := v.Preamble.hasher(draw % maxDraws)
		slot.Store(&h)
	}
	return slot.Load()
}

// changed reports whether the file was cut or overwritten under the mapping.
// Blocks are checked only once, and the rest of a page that was cut reads as
// zeros without a fault, so a read looks here after it has taken its bytes.
func (v *staticView) changed() bool { return *v.last != v.canary }

func (v *staticView) errChanged() error {
	return corrupt(v.path, "file", 0, v.size, "it was cut short or overwritten while open")
}

// check makes sure that the blocks of a range in the body have been checked.
func (v *staticView) check(from, to uint64) error {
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

func (v *staticView) checkBlock(block uint64, sums []byte) error {
	from, to := v.blockRange(block)
	if checksum(v.data[from:to]) != binary.LittleEndian.Uint32(sums[v.sumOffset(block):]) {
		return corrupt(v.path, v.nameRange(from, to), from, to-from, "checksum mismatch")
	}
	return nil
}

func (v *staticView) partition(i uint64) *partition {
	return (*partition)(v.data[v.directory+i*partitionSize:])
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
