package static

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// changed reports whether the file was cut or overwritten under the mapping.
// Blocks are checked only once, and the rest of a page that was cut reads as
// zeros without a fault, so a read looks here after it has taken its bytes.
func (v *view) changed() bool { return *v.last != v.canary }

func (v *view) errChanged() error {
	return errs.Corrupt(v.Path, "file", 0, v.size, "it was cut short or overwritten while open")
}

// check makes sure that the blocks of a range in the body have been checked. A source
// has seen to that already.
func (v *view) check(from, to uint64) error {
	for block := from / blockSize; block*blockSize < to && v.source == nil; block++ {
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
	return v.checkBytes(block, v.Data[from:to], sums[v.sumOffset(block):])
}

func (v *view) checkBytes(block uint64, data, sum []byte) error {
	if format.Checksum(data) != binary.LittleEndian.Uint32(sum) {
		from, to := v.blockRange(block)
		return errs.Corrupt(v.Path, v.nameRange(from, to), from, to-from, "checksum mismatch")
	}
	return nil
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
