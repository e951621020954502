package table

import (
	"cmp"
	"runtime"
	"sync"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// After a kill the slots are good, and after a power cut they may not be. Nothing outside
// the file tells the two apart, so before each store to a slot the writer posts a proof.

// proof says: once next is stored in the slot at index, the slots are those of the log up
// to end. If next is empty, the run must also be shifted back over it.
//
// The seal is the digest of all the other slots, plus a hash of the rest of the proof. So
// it holds before that store and after, and fails if any other slot is not as it was.
type proof struct {
	end, dead, index uint64
	next             probe.Slot
	seal             uint64
}

// hash ties a proof to one life of one file: another may have other records at the same offsets.
func (p *proof) hash(life uint64) uint64 {
	return probe.Stir(probe.Stir(probe.Stir(probe.Stir(life^p.end)^p.dead)^p.index) ^ uint64(p.next))
}

// prover keeps the digest of a writer's slots. If it starts from a wrong one, as it does in
// a table that the first release closed, no proof holds until the slots are rebuilt.
type prover struct {
	seed, digest uint64

	board *board // nil while nothing is posted
	life  uint64
	turn  int // proofs are posted in two places in turn, since a kill may tear one
}

// start posts the first proof of a life.
func (p *prover) start(v *view, h *header, t totals) {
	p.board, p.life = v.board, h.life()
	first := v.slots.At(0)
	p.willStore(proof{end: t.end, dead: t.dead, next: first}, first)
}

// willStore comes before a store to a slot that holds old.
func (p *prover) willStore(next proof, old probe.Slot) {
	p.digest -= probe.Share(p.seed, next.index, old)
	if p.board != nil {
		next.seal, p.turn = p.digest+next.hash(p.life), p.turn^1
		p.board.postProof(p.turn, &next)
	}
	p.filled(next.index, next.next)
}

// filled follows a store to a slot that counted as empty.
func (p *prover) filled(index uint64, slot probe.Slot) { p.digest += probe.Share(p.seed, index, slot) }

// shortLog is the longest log that is checked whole even where a proof holds, since that
// costs next to nothing. Tests lower it.
var shortLog uint64 = 1 << 20

// proveSlots brings the slots that the writer of last left up to date, if it can prove
// them good. Otherwise it may leave them in any state. The log has the given room.
func (w *writer) proveSlots(last *header, room uint64) bool {
	v, c := w.view, w.keyMap
	c.log.Bytes = c.log.Bytes[:room]
	digest, occupied, err := v.digest(last.Salt)
	if err != nil {
		return false // the replay will meet the fault again, and report it
	}
	for turn := range 2 {
		p := v.board.proof(turn)
		if p.index >= uint64(len(v.slots)) || p.end < w.header.Synced || p.end > room {
			continue
		}
		held := v.slots.At(p.index)
		if p.seal != digest-probe.Share(last.Salt, p.index, held)+p.hash(last.life()) {
			continue
		}
		w.prover.digest, w.totals = digest, totals{p.end, occupied, p.dead}
		return c.soundUpTo(w.header.Synced, p.end) && c.finishStore(&w.totals, p) == nil && c.finishLog(&w.totals) == nil
	}
	return false
}

// digestPart is the fewest slots that are worth a core of their own. Tests lower it.
var digestPart = 1 << 20

// digest sums all the slots on every core, since that is most of a large table's restart.
func (v *view) digest(seed uint64) (digest, occupied uint64, err error) {
	parts := make([]struct {
		digest, occupied uint64
		err              error
	}, min(runtime.GOMAXPROCS(0), len(v.slots)/digestPart+1))
	start := func(part int) uint64 { return uint64(len(v.slots)) * uint64(part) / uint64(len(parts)) }
	var wg sync.WaitGroup
	for i := range parts {
		p := &parts[i]
		wg.Go(func() {
			p.err = v.Guarded(func() error { p.digest, p.occupied = v.slots.Digest(seed, start(i), start(i+1)); return nil })
		})
	}
	wg.Wait()
	for _, p := range parts {
		digest, occupied, err = digest+p.digest, occupied+p.occupied, cmp.Or(err, p.err)
	}
	return digest, occupied, err
}

// soundUpTo checks the part of the log that a power cut may have spoilt.
func (c *keyMap) soundUpTo(synced, end uint64) bool {
	t := totals{end: synced}
	if end <= shortLog {
		t.end = 0
	}
	for t.end < end {
		_, shape := c.next(&t, true)
		if shape.Op == 0 {
			return false
		}
		t.end += uint64(shape.Size)
	}
	return t.end == end
}

// finishStore does what a proof announced, which may have been done in part or in full.
func (c *keyMap) finishStore(t *totals, p proof) error {
	if c.slots.At(p.index) != probe.Empty {
		t.keys--
	}
	if p.next == probe.Empty {
		return c.remove(p)
	}
	t.keys++
	c.store(p)
	return nil
}

// finishLog applies the records that the slots lack. Unlike replay, it checks the older
// records that it meets, since nothing else has.
func (c *keyMap) finishLog(t *totals) error {
	var m match
	for {
		b, shape := c.next(t, true)
		if shape.Op != record.Put && shape.Op != record.Delete {
			return nil
		}
		if err := c.find(&m, shape.Key(b), c.hasher.Sum(shape.Key(b))); err != nil {
			return err
		}
		if err := c.update(t, &m, shape.Op, t.end, uint64(shape.Size)); err != nil {
			return err
		}
		t.end += uint64(shape.Size)
	}
}

// headersIntact reports whether both copies are. If not, the lost one may be of a later life.
func (v *view) headersIntact() bool {
	return (*format.RawHeader)(v.Data).Intact() && (*format.RawHeader)(v.Data[blockSize:]).Intact()
}
