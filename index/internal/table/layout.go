package index

import (
	"io"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// A table is these regions, in order. docs/format.md has the detail.
//
//	header, header copy   a block each, written in turn
//	board, slots          derived: trusted only if clean, or if a writer is live
//	log                   the truth
const (
	boardOffset = 2 * blockSize
	boardSize   = 256
	slotsOffset = boardOffset + boardSize
)

type tableHeader struct {
	Preamble preamble
	Sequence uint64 // the copy with the higher one is current; even in the first
	Salt     uint64
	Capacity uint64
	Synced   uint64 // the log is durable this far; if clean, it ends here
	// These four hold only if clean.
	Keys, DeadBytes uint64
	Epoch, Shifts   uint64
	Clean, AutoGrow bool
}

// logOffset returns where the slots end and the log starts. There are enough
// extra slots to fill their last block: a torn write of them must not touch the log.
func (h *tableHeader) logOffset() uint64 {
	return roundUp(slotsOffset+8*probe.Count(h.Capacity), blockSize)
}

// block returns the block that holds h, and its offset.
func (h *tableHeader) block() ([]byte, int64) {
	b := make([]byte, blockSize)
	raw := encodeHeader(*h)
	copy(b, raw[:])
	return b, int64(h.Sequence%2) * blockSize
}

var headerNames = [2]string{"header", "header copy"}

// readTableHeader returns the current header. If one copy is damaged, it may have
// been the current one, so the other does not count as clean.
func readTableHeader(r io.ReaderAt, path string) (h tableHeader, err error) {
	intact := 0
	for i := range uint64(2) {
		raw, err := readHeader(r, int64(i)*blockSize)
		if err != nil || !raw.intact() {
			continue // a copy that cannot be read is damaged too
		}
		if _, err := raw.kind(path); err != nil {
			return h, err
		}
		c := decodeHeader[tableHeader](&raw)
		if kinds[c.Preamble.Kind] != KindTable || c.Sequence%2 != i || c.Capacity == 0 || c.Capacity > maxCapacity ||
			c.Synced > probe.MaxOffset || c.Keys > c.Capacity || c.DeadBytes > c.Synced {
			return h, corrupt(path, headerNames[i], i*blockSize, headerSize, "impossible sizes")
		}
		if intact++; intact == 1 || c.Sequence > h.Sequence {
			h = c
		}
	}
	if intact == 0 {
		return h, corrupt(path, "header", 0, 2*blockSize, "neither copy can be read and passes its checksum")
	}
	h.Clean = h.Clean && intact == 2
	return h, nil
}

// board is where the writer posts its progress for readers in any process. Words
// that change at different rates are on different cache lines.
type board [boardSize / 8]cpu.Word

func boardOf(data []byte) *board { return (*board)(cpu.Words(data[boardOffset:slotsOffset])) }

// epoch goes up whenever a reader must choose afresh what to read: before the
// slots are rebuilt, before a writer's first change, around a rename, on Close.
func (b *board) epoch() *cpu.Word { return &b[0] }

// moving holds movingMark while a new file is being renamed over this one.
func (b *board) moving() *cpu.Word { return &b[1] }

// movingMark is a value that damage is unlikely to make.
const movingMark = 0x474E49564F4D // "MOVING"

// warnOfMove comes before the rename, since a kill may come right after it.
func (b *board) warnOfMove() {
	b.moving().Store(movingMark)
	b.epoch().Bump()
}

// batching is 1 while the slots hold part of a batch.
func (b *board) batching() *cpu.Word { return &b[2] }

// shifts counts shifted slots; see [probe.Slots.Remove].
func (b *board) shifts() *cpu.Word { return &b[8] }

// logged is the end of the log. It goes up before the slots change, and applied
// follows after, so the slots are at rest while the two are equal.
func (b *board) logged() *cpu.Word  { return &b[16] }
func (b *board) applied() *cpu.Word { return &b[17] }
func (b *board) keys() *cpu.Word    { return &b[18] }

// markSynced notes that the log is durable up to end. The note is not itself
// synced, which would double the cost of Sync, so it carries a check.
func (b *board) markSynced(end, salt uint64) {
	b[24].Store(end)
	b[25].Store(syncedCheck(end, salt))
}

// synced returns how far the log is known to be durable.
func (b *board) synced(h *tableHeader) uint64 {
	if end := b[24].Load(); b[25].Load() == syncedCheck(end, h.Salt) && end <= probe.MaxOffset {
		return max(end, h.Synced)
	}
	return h.Synced
}

func syncedCheck(end, salt uint64) uint64 { return (salt ^ end) * 0x9E3779B97F4A7C15 }

// restingBoard returns the board that goes with a header and a log's totals.
func restingBoard(h *tableHeader, t totals) *board {
	b := new(board)
	b.epoch().Store(h.Epoch)
	b.shifts().Store(h.Shifts)
	b.logged().Store(t.end)
	b.applied().Store(t.end)
	b.keys().Store(t.keys)
	b.markSynced(h.Synced, h.Salt)
	return b
}

// restore sets every word but the two counters, which only ever go up.
func (b *board) restore(h *tableHeader, t totals) {
	want := restingBoard(h, t)
	for i := range b {
		if w := &b[i]; w != b.epoch() && w != b.shifts() {
			w.Store(want[i].Load())
		}
	}
}

// totals sum up a log.
type totals struct {
	end  uint64 // its length
	keys uint64
	dead uint64 // bytes of records that no slot points to
}

func (h *tableHeader) totals() totals { return totals{h.Synced, h.Keys, h.DeadBytes} }
