// Package tablefile is one mapped table file: a log of records, which is the truth, and slots
// that are derived from it. It knows the bytes, and nothing of handles, locks or background work.
//
// A [View] reads the file. Records never change, a slot is one atomic word, and the log changes
// before the slots, so a view takes no lock, and knows nothing of the writer but what the [Board]
// says. An [Editor] changes the file, in the order that docs/durability.md gives.
//
// Any access to a mapping may fault, so callers run these methods under a guard; see package mapped.
package tablefile

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/internal/intercept"
)

// A table is these regions, in order. docs/format.md has the detail.
//
//	header, header copy   a block each, written in turn
//	board, slots          derived: trusted only if clean, or if a writer is live
//	log                   the truth
const (
	BlockSize   = format.BlockSize
	BoardOffset = 2 * BlockSize
	boardSize   = 256
	SlotsOffset = BoardOffset + boardSize
)

const (
	// FirstCapacity is where a table starts if no capacity is given.
	FirstCapacity = 256
	// MaxCapacity keeps the slots under 1 TiB.
	MaxCapacity = 1 << 36
	// maxSteps is further from home than chance takes a key: at the highest load
	// the odds are about 1 in 10^16. A key that goes past it shows that the hash
	// is failing.
	maxSteps = 512
)

// Header is the header of a table, as stored.
type Header struct {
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

// Settings are what a new file takes from its creator, or from the file that it copies.
type Settings struct {
	Family   format.Family
	Seed     uint64 // zero is drawn at random
	Capacity uint64 // zero starts small and grows
	AutoGrow bool
	Version  uint32 // zero is the first
}

// NewHeader returns the header of an empty table that will be at a place.
func NewHeader(at file.Place, s Settings) Header {
	h := Header{
		Preamble: format.NewPreamble(format.Table, s.Family, cmp.Or(s.Seed, random(at))),
		Salt:     random(at), Capacity: cmp.Or(s.Capacity, FirstCapacity),
		Clean: true, AutoGrow: s.AutoGrow || s.Capacity == 0,
	}
	h.Version = max(s.Version, 1)
	return h
}

// Settings returns those of a copy of the table, which gets a seed of its own.
func (h *Header) Settings() Settings {
	return Settings{Family: h.Family, Capacity: h.Capacity, AutoGrow: h.AutoGrow, Version: h.Version}
}

// random draws seeds and salts. The runtime seeds it from the operating system.
func random(at file.Place) uint64 {
	if seeded := intercept.Of(at).Random; seeded != nil {
		return seeded()
	}
	return rand.Uint64()
}

// EmptySize returns the size of a table without records. There are enough extra slots to
// fill their last block: a torn write of them must not touch the log.
func EmptySize(capacity uint64) uint64 {
	return format.RoundUp(SlotsOffset+8*probe.Count(capacity), BlockSize)
}

// LogOffset returns where the slots end and the log starts.
func (h *Header) LogOffset() uint64 { return EmptySize(h.Capacity) }

// Crowded reports whether a key this far from home calls for the universal family.
func (h *Header) Crowded(steps uint64) bool {
	return steps > maxSteps && h.Family != format.Universal
}

// Block returns the block that holds h, and its offset.
func (h *Header) Block() ([]byte, int64) {
	b := make([]byte, BlockSize)
	raw := format.Encode(*h)
	copy(b, raw[:])
	return b, int64(h.Sequence%2) * BlockSize
}

// An unclean header has no use for Shifts, so there a writer notes that it signs its
// announcement. The first release, which does not, voids the note by raising Sequence.
// Nor has it a use for Epoch, which tells this writer's term from any other.

func (h *Header) sign(at file.Place) { h.Shifts, h.Epoch = h.Salt^h.Sequence, random(at) }
func (h *Header) signed() bool       { return !h.Clean && h.Shifts == h.Salt^h.Sequence }
func (h *Header) term() uint64       { return probe.Stir(h.Salt^h.Sequence) ^ h.Epoch }

var headerNames = [2]string{"header", "header copy"}

// ReadHeader returns the current header. If one copy is damaged, it may have
// been the current one, so the other does not count as clean.
func ReadHeader(r io.ReaderAt, path string) (h Header, err error) {
	intact := 0
	for i := range uint64(2) {
		raw, err := format.ReadHeader(r, int64(i)*BlockSize)
		if err != nil || !raw.Intact() {
			continue // a copy that cannot be read is damaged too
		}
		if _, err := raw.Kind(path); err != nil {
			return h, err
		}
		c := format.Decode[Header](&raw)
		if c.Kind != format.Table || c.Sequence%2 != i || c.Capacity == 0 || c.Capacity > MaxCapacity ||
			c.Synced > probe.MaxOffset || c.Keys > c.Capacity || c.DeadBytes > c.Synced {
			return h, errs.Corrupt(path, headerNames[i], i*BlockSize, format.HeaderSize, "impossible sizes")
		}
		if intact++; intact == 1 || c.Sequence > h.Sequence {
			h = c
		}
	}
	if intact == 0 {
		return h, errs.Corrupt(path, "header", 0, 2*BlockSize, "neither copy can be read and passes its checksum")
	}
	h.Clean = h.Clean && intact == 2
	return h, nil
}

// Totals sum up a log.
type Totals struct {
	End  uint64 // its length
	Keys uint64
	Dead uint64 // bytes of records that no slot points to
}

// Live returns the bytes of the records that slots point to.
func (t Totals) Live() uint64 { return t.End - min(t.Dead, t.End) }

func (h *Header) totals() Totals { return Totals{h.Synced, h.Keys, h.DeadBytes} }

// CheckLogSize refuses a log that the slots could not point into.
func CheckLogSize(path string, size uint64) error {
	if size > probe.MaxOffset {
		return errs.Named(path, fmt.Errorf("%w: the log would pass 1 TiB", errs.ErrTooLarge))
	}
	return nil
}

// ErrFull returns the error for more keys than the capacity.
func ErrFull(path string, keys, capacity uint64) error {
	return errs.Named(path, fmt.Errorf("%w: %d keys do not fit in a capacity of %d", errs.ErrFull, keys, capacity))
}
