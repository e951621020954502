package tablefile

import (
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/record"
)

// A write of a short record spends two fifths of its time waiting for the slot. So it asks for the
// slot first, and meanwhile takes the lock and seals the record. Each of those gains 6%.

// sealedAhead is the longest record that is sealed ahead. A longer one is not worth copying twice.
const sealedAhead = 256

// Write is one resolved change, and where the search for its key has ended. It is good only until the
// editor's next Begin or Commit.
type Write struct {
	Change record.Change
	Match  Match
	sealed []byte // its record, if Begin has made that
}

// Aim is the hash of a key. It does not point to its view, whose addresses that would keep during a long wait.
type Aim struct {
	hash  uint64
	under format.Preamble // which selects the function
}

// Aim hashes a key and prefetches its slot. It reads nothing from the mapping, so it needs neither
// the lock nor a pin. v may be nil.
func (v *View) Aim(key []byte) Aim {
	if v == nil {
		return Aim{}
	}
	hash := v.Hasher.Sum(key)
	cpu.PrefetchRange(cpu.Bytes(v.Slots), 8*v.Slots.Home(hash), 32) // with the next three
	return Aim{hash, v.Header.Preamble}
}

// Begin is Find for a write whose change is known, and whose key was given to Aim. It changes
// nothing in the file.
func (e *Editor) Begin(w *Write, aim Aim) error {
	c := &w.Change
	if aim.under != e.View.Header.Preamble { // a job may have changed the hash
		aim = e.View.Aim(c.Key)
	}
	if c.Size() <= sealedAhead {
		sealed := c.AppendTo(e.sealed[:0])
		e.seal(e.Totals.End, sealed) // given w.sealed, it would force the caller's key onto the heap
		w.sealed = sealed
	}
	return e.keys.Find(&w.Match, c.Key, aim.hash)
}

// Commit appends the record of a write, whose Match is from Begin or Find, and updates the slots. After
// an error the two may disagree.
func (e *Editor) Commit(w *Write) error {
	offset := e.Totals.End
	if w.sealed != nil {
		e.Totals.End += uint64(len(append(e.roomAt(offset), w.sealed...)))
	} else {
		e.Totals.End = e.seal(offset, w.Change.AppendTo(e.roomAt(offset)))
	}
	e.View.Board.logged().Store(e.Totals.End)
	if err := e.keys.update(&e.Totals, &w.Match, w.Change.Op, offset, e.Totals.End-offset); err != nil {
		return err
	}
	e.settle()
	return nil
}
