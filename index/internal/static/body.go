package static

import (
	"bytes"
	"encoding/binary"
	"io"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/tokens"
	"github.com/hashidx/hashidx/internal/intercept"
)

// body is the bytes of one file, and what is known to be undamaged in them. It hands out
// checked ranges, wherever the file is stored, and knows nothing of keys. The types that do
// (cells, buckets and decoder) wrap it, and have no state of their own.
type body struct {
	mapped.View
	staticfile.Layout
	hasher  format.Hasher
	redraws [staticfile.MaxDraws]atomic.Pointer[format.Hasher] // made when first needed
	system  *intercept.System                                  // nil outside tests

	sums   []byte
	last   *[8]byte // of the file
	canary [8]byte  // the same, as first seen

	// A block's bit says that it is sound and that the next is too, so that one
	// bit answers for a cell, a head or a short record that straddles them.
	checkedBlocks bitset
	checkedTokens atomic.Pointer[tokens.Table]
	direct        direct

	source source            // nil if reading Data is cheap
	reader *blockcache.Cache // if there is no Data
}

// readWholeLayout takes the layout of a file that must have its header, and its length.
func (b *body) readWholeLayout(r io.ReaderAt, size uint64, start []byte) error {
	_, raw, err := format.Identify(r, int64(size), b.Path, format.Static, staticfile.Size)
	if err == nil {
		err = b.setLayout(&raw)
	}
	switch {
	case err != nil:
		return err
	case !bytes.HasPrefix(start, raw[:]):
		return errs.Corrupt(b.Path, "header", 0, format.HeaderSize, "checksum mismatch; salvage can use the copy")
	case size < b.Size:
		return errs.CutShort(b.Path, b.NameRange(size, b.Size), size, b.Size)
	case size > b.Size:
		return errs.Corrupt(b.Path, "file", b.Size, size-b.Size, "bytes follow the end of the index")
	}
	return nil
}

func (b *body) setLayout(raw *format.RawHeader) error {
	var ok bool
	if b.Layout, ok = staticfile.NewLayout(format.Decode[staticfile.Header](raw)); !ok {
		return errs.Corrupt(b.Path, "header", 0, format.HeaderSize, "impossible sizes")
	}
	b.hasher = b.Hasher(0).On(b.system)
	return nil
}

// redraw returns the hash function of a partition that drew again.
func (b *body) redraw(draw uint8) *format.Hasher {
	slot := &b.redraws[draw%staticfile.MaxDraws]
	if slot.Load() == nil {
		h := b.Hasher(draw % staticfile.MaxDraws).On(b.system)
		slot.Store(&h)
	}
	return slot.Load()
}

// raw returns any range of the file as it is now, unchecked.
func (b *body) raw(from, to uint64) ([]byte, error) {
	if b.reader == nil {
		return b.Data[from:to], nil
	}
	return b.reader.Raw(from, to)
}

// bytes returns a range of the body. It may be unchecked until check has passed it.
func (b *body) bytes(from, size uint64) ([]byte, error) {
	if b.source != nil {
		return b.source.Read(from, from+size, from+size)
	}
	return b.Data[from:][:size], nil
}

const (
	// longestLengths is the most that an item needs to tell its size: two uvarints.
	longestLengths = 2 * binary.MaxVarintLen64
	// usualItem is how much is worth fetching of an item whose size is not yet known.
	usualItem = 16 << 10
)

// item returns the checked head, record or shared value at an offset, given what its
// first bytes say of its size. It returns nil if that is 0, or reaches past end.
func (b *body) item(at, end uint64, sizeOf func(start []byte) uint64) (item []byte, err error) {
	if at >= end {
		return nil, nil
	}
	if to := min(at+longestLengths, end); b.source != nil {
		item, err = b.source.Read(at, to, min(at+usualItem, end))
	} else {
		item = b.Data[at:to]
	}
	if err != nil {
		return nil, err
	}
	size := sizeOf(item)
	if size == 0 || size > end-at {
		return nil, b.check(at, at+1)
	}
	if err := b.check(at, at+size); err != nil {
		return nil, err
	}
	return b.bytes(at, size)
}

// changed reports whether the file was cut or overwritten under the mapping.
// Blocks are checked only once, and the rest of a page that was cut reads as
// zeros without a fault, so a read looks here after it has taken its bytes.
func (b *body) changed() bool { return *b.last != b.canary }

func (b *body) errChanged() error {
	return errs.Corrupt(b.Path, "file", 0, b.Size, "it was cut short or overwritten while open")
}

// check makes sure that the blocks of a range in the body have been checked. A source
// has seen to that already.
func (b *body) check(from, to uint64) error {
	for block := from / blocks.Size; block*blocks.Size < to && b.source == nil; block++ {
		if b.checkedBlocks.has(block) {
			continue
		}
		if block == 0 || !b.checkedBlocks.has(block-1) { // whose bit answers for this one too
			if err := b.checkBlock(block, b.sums); err != nil {
				return err
			}
		}
		if _, end := b.Body.Blocks(); block+1 == end || b.checkedBlocks.has(block+1) || b.checkBlock(block+1, b.sums) == nil {
			b.checkedBlocks.set(block)
		}
	}
	return nil
}

func (b *body) checkBlock(block uint64, sums []byte) error {
	from, to := b.Body.Range(block)
	return b.checkBytes(block, b.Data[from:to], sums[b.Body.SumOffset(block):])
}

func (b *body) checkBytes(block uint64, data, sum []byte) error {
	if !blocks.Match(data, sum) {
		return b.errMismatch(block)
	}
	return nil
}

func (b *body) errMismatch(block uint64) error {
	from, to := b.Body.Range(block)
	return errs.Corrupt(b.Path, b.NameRange(from, to), from, to-from, "checksum mismatch")
}
