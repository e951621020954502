package tablefile

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// After a kill the slots are good, and after a power cut they may not be. Nothing outside
// the file tells the two apart, so before each store to a slot the writer posts a proof.

// proof says: once next is stored in the slot at index, the slots are those of the log up
// to end. If next is empty, the run must also be shifted back over it.
//
// sum is the digest of all the other slots, plus a hash of the rest of the proof. So
// it holds before that store and after, and fails if any other slot is not as it was.
type proof struct {
	end, dead, index uint64
	next             probe.Slot
	sum              uint64
}

// hash ties a proof to one term of one file: another may have other records at the same offsets.
func (p *proof) hash(term uint64) uint64 {
	return probe.Stir(probe.Stir(probe.Stir(probe.Stir(term^p.end)^p.dead)^p.index) ^ uint64(p.next))
}

// prover keeps the digest of a writer's slots. If it starts from a wrong one, as it does in
// a table that the first release closed, no proof holds until the slots are rebuilt.
type prover struct {
	seed, digest uint64

	board *Board // nil while nothing is posted
	term  uint64
	turn  int // proofs are posted in two places in turn, since a kill may tear one
}

// start posts the first proof of a term.
func (p *prover) start(v *View, h *Header, t Totals) {
	p.board, p.term = v.Board, h.term()
	first := v.Slots.At(0)
	p.willStore(proof{end: t.End, dead: t.Dead, next: first}, first)
}

// willStore comes before a store to a slot that holds old.
func (p *prover) willStore(next proof, old probe.Slot) {
	p.digest -= probe.Share(p.seed, next.index, old)
	if p.board != nil {
		next.sum, p.turn = p.digest+next.hash(p.term), p.turn^1
		p.board.postProof(p.turn, &next)
	}
	p.filled(next.index, next.next)
}

// filled follows a store to a slot that counted as empty.
func (p *prover) filled(index uint64, slot probe.Slot) { p.digest += probe.Share(p.seed, index, slot) }

// shortLog is the longest log that is checked whole even where a proof holds, since that
// costs next to nothing.
const shortLog = 1 << 20

// ProveSlots brings the slots that the writer of last left up to date, if it can prove
// them good. Otherwise it may leave them in any state. The log has the given room.
func (e *Editor) ProveSlots(last *Header, room uint64) (proved bool) {
	e.Totals, proved = e.View.prove(e.keys, last, e.Header.Synced, room)
	return proved
}

// prove is ProveSlots for the slots of c, which are the file's or a private mapping of them.
func (v *View) prove(c KeyMap, last *Header, synced, room uint64) (t Totals, proved bool) {
	c.Log.Bytes = c.Log.Bytes[:room]
	all, err := v.digest(c.Slots, last.Salt)
	if err != nil {
		return t, false // if the replay meets the fault again, it reports it
	}
	for turn := range 2 {
		p := v.Board.proof(turn)
		if p.index >= uint64(len(c.Slots)) || p.end < synced || p.end > room {
			continue
		}
		held := c.Slots.At(p.index)
		if p.sum != all.digest-probe.Share(last.Salt, p.index, held)+p.hash(last.term()) {
			continue
		}
		unchecked := synced // a power cut may have spoilt the log from here on
		if p.end <= cmp.Or(v.opts.ShortLog, shortLog) {
			unchecked = 0
		}
		if c.prover != nil {
			c.prover.digest = all.digest
		}
		t = Totals{p.end, all.occupied, p.dead}
		proved = c.sound(unchecked, p.end) && c.finishStore(&t, p) == nil && c.finishLog(&t) == nil
		break
	}
	return t, proved
}

// slotSums sum up some slots.
type slotSums struct{ digest, occupied uint64 }

// digest sums all the slots on every core, since that is most of a large table's restart.
func (v *View) digest(slots probe.Slots, seed uint64) (all slotSums, err error) {
	parts, err := eachPart(v, len(slots), func(from, to uint64) (s slotSums, _ error) {
		s.digest, s.occupied = slots.Digest(seed, from, to)
		return s, nil
	})
	for _, p := range parts {
		all = slotSums{all.digest + p.digest, all.occupied + p.occupied}
	}
	return all, err
}

// sound reports whether a range of the log is whole records that pass their checks.
func (c *KeyMap) sound(from, to uint64) bool {
	t := Totals{End: from}
	for t.End < to {
		r := c.next(&t)
		if r.Op == record.None {
			return false
		}
		t.End += r.Size()
	}
	return t.End == to
}

// finishStore does what a proof announced, which may have been done in part or in full.
func (c *KeyMap) finishStore(t *Totals, p proof) error {
	if c.Slots.At(p.index) != probe.Empty {
		t.Keys--
	}
	if p.next == probe.Empty {
		return c.remove(p)
	}
	t.Keys++
	c.store(p)
	return nil
}

// finishLog applies the records that the slots lack. Unlike replay, it checks the older
// records that it meets, since nothing else has.
func (c *KeyMap) finishLog(t *Totals) error {
	var m Match
	for {
		r := c.next(t)
		if r.Op == record.None {
			return nil
		}
		if err := c.findKey(&m, r.Key()); err != nil {
			return err
		}
		if err := c.update(t, &m, r.Op, t.End, r.Size()); err != nil {
			return err
		}
		t.End += r.Size()
	}
}

// mayProve reports whether the board can have a proof for the header. If one copy of that is
// not intact, the lost one may be of a later term.
func (v *View) mayProve(h *Header) bool {
	return h.signed() && (*format.RawHeader)(v.Data).Intact() && (*format.RawHeader)(v.Data[BlockSize:]).Intact()
}
