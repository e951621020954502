package table

import (
	"io"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// A table is these regions, in order. docs/format.md has the detail.
//
//	header, header copy   a block each, written in turn
//	board, slots          derived: trusted only if clean, or if a writer is live
//	log                   the truth
const (
	blockSize   = format.BlockSize
	boardOffset = 2 * blockSize
	boardSize   = 256
	slotsOffset = boardOffset + boardSize
)

// MaxCapacity keeps the slots under 1 TiB.
const MaxCapacity = 1 << 36

type header struct {
	format.Preamble
	Sequence uint64 // the copy with the higher one is current; even in the first
	Salt     uint64
	Capacity uint64
	Synced   uint64 // the log is durable this far; if clean, it ends here
	// These four hold only if clean.
	Keys, DeadBytes uint64
	Epoch, Shifts   uint64
	Clean, AutoGrow bool
	_               [6]byte
	Digest          uint64 // of the slots, if clean; the first release leaves it zero
}

// logOffset returns where the slots end and the log starts. There are enough
// extra slots to fill their last block: a torn write of them must not touch the log.
func (h *header) logOffset() uint64 {
	return format.RoundUp(slotsOffset+8*probe.Count(h.Capacity), blockSize)
}

// block returns the block that holds h, and its offset.
func (h *header) block() ([]byte, int64) {
	b := make([]byte, blockSize)
	raw := format.Encode(*h)
	copy(b, raw[:])
	return b, int64(h.Sequence%2) * blockSize
}

// An unclean header has no use for Shifts, so there a writer notes that it signs its
// announcement. The first release, which does not, voids the note by raising Sequence.
// Nor has it a use for Epoch, which tells this life of the file from any other.

func (h *header) sign()        { h.Shifts, h.Epoch = h.Salt^h.Sequence, Random() }
func (h *header) signed() bool { return !h.Clean && h.Shifts == h.Salt^h.Sequence }
func (h *header) life() uint64 { return probe.Stir(h.Salt^h.Sequence) ^ h.Epoch }

var headerNames = [2]string{"header", "header copy"}

// readHeader returns the current header. If one copy is damaged, it may have
// been the current one, so the other does not count as clean.
func readHeader(r io.ReaderAt, path string) (h header, err error) {
	intact := 0
	for i := range uint64(2) {
		raw, err := format.ReadHeader(r, int64(i)*blockSize)
		if err != nil || !raw.Intact() {
			continue // a copy that cannot be read is damaged too
		}
		if _, err := raw.Kind(path); err != nil {
			return h, err
		}
		c := format.Decode[header](&raw)
		if c.Kind != format.Table || c.Sequence%2 != i || c.Capacity == 0 || c.Capacity > MaxCapacity ||
			c.Synced > probe.MaxOffset || c.Keys > c.Capacity || c.DeadBytes > c.Synced {
			return h, errs.Corrupt(path, headerNames[i], i*blockSize, format.HeaderSize, "impossible sizes")
		}
		if intact++; intact == 1 || c.Sequence > h.Sequence {
			h = c
		}
	}
	if intact == 0 {
		return h, errs.Corrupt(path, "header", 0, 2*blockSize, "neither copy can be read and passes its checksum")
	}
	h.Clean = h.Clean && intact == 2
	return h, nil
}

// totals sum up a log.
type totals struct {
	end  uint64 // its length
	keys uint64
	dead uint64 // bytes of records that no slot points to
}

func (h *header) totals() totals { return totals{h.Synced, h.Keys, h.DeadBytes} }
