package tablefile

import (
	"bytes"
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
)

// Recover makes the slots of an unclean file good, and marks it unclean anew. StartTerm must
// follow. It may itself be cut off at any point, since it changes no record that it reads. It
// reports whether the disk has all of the log.
func (e *Editor) Recover() (stored bool, err error) {
	v, last, mayProve := e.View, e.Header, e.View.mayProve(&e.Header)
	e.Header.Synced = v.Synced()
	defer v.readAhead()()
	// The kernel keeps a failure that nobody saw for the next sync. What it cost is
	// judged below, so it need not fail this open.
	_ = v.Mapping.Sync(0, BoardOffset)
	if err := e.MarkUnclean(); err != nil {
		return false, err
	}
	room, err := v.room()
	if err != nil {
		return false, err
	}
	// Before the replay: a page that the disk lacks may leave the cache at any time.
	if stored, err = v.stored(e.Header.Synced, room); err != nil {
		return false, err
	}
	v.Board.Alert() // readers, leave the slots
	if err := v.redirtySlots(); err != nil {
		return false, err
	}
	if !mayProve || !e.ProveSlots(&last, room) {
		if err := e.rebuild(room); err != nil {
			return false, err
		}
	}
	if !stored {
		return false, nil
	}
	return e.clearTail(room)
}

// redirtySlots has the next sync write the board and all the slots, since good ones may be in the
// cache only. The page faults are a third of a large table's restart, so every core takes some.
func (v *View) redirtySlots() error {
	v.redirty(BoardOffset, SlotsOffset)
	_, err := eachPart(v, len(v.Slots), func(from, to uint64) (none struct{}, _ error) {
		v.redirty(int64(SlotsOffset+8*from), int64(SlotsOffset+8*to))
		return none, nil
	})
	return err
}

// rebuild makes the slots, the totals and the digest anew from the log.
func (e *Editor) rebuild(room uint64) (err error) {
	if e.Totals, err = e.View.rebuild(context.Background(), e.keys, e.Header.Synced, room); err != nil {
		return err
	}
	all, err := e.View.digest(e.keys.Slots, e.Header.Salt)
	e.prover.digest = all.digest
	return err
}

// stored reports whether a sync can be believed for a range of the log. It cannot
// if an earlier one failed, of which its writer may have had no time to leave word.
func (v *View) stored(from, to uint64) (bool, error) {
	ok, err := v.File.Stored(v.Log.Bytes[min(from, to):to], int64(v.LogOffset+from))
	if errors.Is(err, errors.ErrUnsupported) {
		v.redirty(v.Span(from, to))
		return true, nil
	}
	return ok, err
}

// clearTail durably zeroes what follows the last good record. A stale record
// there would come back to life once new ones had filled the gap before it.
// It reports whether the disk takes writes there.
func (e *Editor) clearTail(room uint64) (stored bool, err error) {
	var zeros [BlockSize]byte
	for tail := e.keys.Log.Bytes[e.Totals.End:room]; len(tail) > 0; {
		n := min(len(tail), len(zeros))
		if !bytes.Equal(tail[:n], zeros[:n]) {
			clear(tail[:n])
		}
		tail = tail[n:]
	}
	if stored, err = e.tryLastBlock(); !stored || err != nil {
		return false, err
	}
	// Even if all was zeros: a recovery before this one may have been killed here.
	return true, e.View.SyncLog(e.Totals.End, room)
}

// tryLastBlock makes sure of the block that the next record will share. If it is
// all zeros, it reads back the same whether or not its write failed.
func (e *Editor) tryLastBlock() (stored bool, err error) {
	const smallestBlock = 512
	v, end := e.View, e.Totals.End
	if end == e.Header.Synced || !format.AllZero(v.Log.Bytes[end&^(smallestBlock-1):end]) {
		return true, nil
	}
	at := int64(v.LogOffset + end)
	if stored, err = v.File.Stored(v.Log.Bytes[end-1:end], at-1); errors.Is(err, errors.ErrUnsupported) {
		return true, nil // there is no way to try
	} else if !stored {
		return false, err
	}
	// Not through the mapping: an earlier recovery may have cut the file here.
	mark := []byte{0xFF} // to a replay, a write that was cut off
	if _, err := v.File.WriteAt(mark, at); file.NoSpace(err) {
		return true, nil // so the next record starts a block
	} else if err != nil {
		return false, err
	}
	stored, err = v.File.Stored(mark, at)
	_, clearErr := v.File.WriteAt([]byte{0}, at)
	return stored, errors.Join(err, clearErr)
}
