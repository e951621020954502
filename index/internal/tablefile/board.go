package tablefile

import (
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
)

// Board is where the writer posts its progress for readers in any process. Words
// that change at different rates are on different cache lines.
type Board [boardSize / 8]cpu.Word

func boardOf(data []byte) *Board { return (*Board)(cpu.Words(data[BoardOffset:SlotsOffset])) }

// epoch goes up whenever a reader must choose afresh what to read: before the
// slots are rebuilt, before a writer's first change, around a rename, on Close.
func (b *Board) epoch() *cpu.Word { return &b[0] }

// moving holds movingMark while a new file is being renamed over this one.
func (b *Board) moving() *cpu.Word { return &b[1] }

// movingMark is a value that damage is unlikely to make.
const movingMark = 0x474E49564F4D // "MOVING"

// Alert makes the readers in other handles choose afresh what to read.
func (b *Board) Alert() { b.epoch().Bump() }

// Epoch returns a number that Alert raises.
func (b *Board) Epoch() uint64 { return b.epoch().Load() }

// WarnOfMove comes before a rename over the file, since a kill may come right after it.
func (b *Board) WarnOfMove() {
	b.moving().Store(movingMark)
	b.Alert()
}

// CancelMove follows a rename that failed.
func (b *Board) CancelMove() {
	b.moving().Store(0)
	b.Alert()
}

// batching is 1 while the slots hold part of a batch.
func (b *Board) batching() *cpu.Word { return &b[2] }

// shifts counts shifted slots; see [probe.Slots.Remove].
func (b *Board) shifts() *cpu.Word { return &b[8] }

// logged is the end of the log. It goes up before the slots change, and applied
// follows after, so the slots are at rest while the two are equal.
func (b *Board) logged() *cpu.Word  { return &b[16] }
func (b *Board) applied() *cpu.Word { return &b[17] }
func (b *Board) keys() *cpu.Word    { return &b[18] }

// proofWords returns one of the two places for a proof, on cache lines that lookups leave alone.
func (b *Board) proofWords(turn int) *[5]cpu.Word { return (*[5]cpu.Word)(b[19+7*(turn&1):]) }

func (b *Board) postProof(turn int, p *proof) {
	w := b.proofWords(turn)
	w[0].Store(p.end)
	w[1].Store(p.dead)
	w[2].Store(p.index)
	w[3].Store(uint64(p.next))
	w[4].Store(p.sum)
}

func (b *Board) proof(turn int) proof {
	w := b.proofWords(turn)
	return proof{w[0].Load(), w[1].Load(), w[2].Load(), probe.Slot(w[3].Load()), w[4].Load()}
}

// dead returns the dead bytes in the log, or zero if the writer is of the first release.
func (b *Board) dead() uint64 { return max(b.proof(0).dead, b.proof(1).dead) }

// markSynced notes that the log is durable up to end. The note is not itself
// synced, which would double the cost of Sync, so it carries a check.
func (b *Board) markSynced(end, salt uint64) {
	b[24].Store(end)
	b[25].Store(syncedCheck(end, salt))
}

// synced returns how far the log is known to be durable.
func (b *Board) synced(h *Header) uint64 {
	if end := b[24].Load(); b[25].Load() == syncedCheck(end, h.Salt) && end <= probe.MaxOffset {
		return max(end, h.Synced)
	}
	return h.Synced
}

func syncedCheck(end, salt uint64) uint64 { return (salt ^ end) * 0x9E3779B97F4A7C15 }

// restingBoard returns the board that goes with a header and a log's totals.
func restingBoard(h *Header, t Totals) *Board {
	b := new(Board)
	b.epoch().Store(h.Epoch)
	b.shifts().Store(h.Shifts)
	b.logged().Store(t.End)
	b.applied().Store(t.End)
	b.keys().Store(t.Keys)
	b.markSynced(h.Synced, h.Salt)
	return b
}

// restore sets every word but the two counters, which only ever go up.
func (b *Board) restore(h *Header, t Totals) {
	want := restingBoard(h, t)
	for i := range b {
		if w := &b[i]; w != b.epoch() && w != b.shifts() {
			w.Store(want[i].Load())
		}
	}
}
