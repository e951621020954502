package table

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
)

// recover makes the slots of an unclean file good. It may itself be cut off at any point,
// since it changes no record that it reads. It reports whether the disk has all of the log.
func (w *writer) recover() (stored bool, err error) {
	v, last, intact := w.view, w.header, w.view.headersIntact()
	w.header.Synced = v.board.synced(&w.header)
	defer v.readAhead()()
	// The kernel keeps a failure that nobody saw for the next sync. What it cost is
	// judged below, so it need not fail this open.
	_ = v.mapping.Sync(0, boardOffset)
	if err := w.markUnclean(); err != nil {
		return false, err
	}
	if w.room, err = v.room(); err != nil {
		return false, err
	}
	// Before the replay: a page that the disk lacks may leave the cache at any time.
	if stored, err = v.stored(w.header.Synced, w.room); err != nil {
		return false, err
	}
	v.board.epoch().Bump() // readers, leave the slots
	// Good slots may be in the cache only, and the next sync must not pass over them.
	v.redirty(boardOffset, int64(v.logOffset))
	if !intact || !last.signed() || !w.proveSlots(&last, w.room) {
		v.slots.Reset()
		w.prover.digest = 0
		if w.totals, err = v.recoverInto(&w.keyMap); err != nil {
			return false, err
		}
	}
	if stored {
		if stored, err = w.clearTail(); err != nil {
			return false, err
		}
	}
	w.written++ // what the last writer left may not be durable yet
	w.asked = w.totals.end
	w.resetBoard()
	if err := v.file.Announce(); err != nil {
		return false, err
	}
	w.goLive()
	if w.tidy(); !stored {
		return false, nil
	}
	// Past the log there may be holes, in a copy of the file, or blocks whose write
	// failed. Only now, since a reader that is replaying it may fault, and tries
	// again only if the epoch has changed.
	return true, w.trim()
}

// tidy removes the temporary files of dead processes. That of a job may be gigabytes,
// which take a while to free.
func (w *writer) tidy() {
	v, p := w.view, w.view.Pins.Acquire() // the mapping keeps the directory open
	w.tidied = w.inBackground(func() {
		defer v.Pins.Release(p)
		v.file.RemoveAbandoned()
	})
}

// awaitTidy gives tidy time enough to remove the names.
func (w *writer) awaitTidy() {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Millisecond)
	defer cancel()
	_ = tasks.await(ctx, w.tidied) // Close waits for the rest
}

// stored reports whether a sync can be believed for a range of the log. It cannot
// if an earlier one failed, of which its writer may have had no time to leave word.
func (v *view) stored(from, to uint64) (bool, error) {
	ok, err := v.file.Stored(v.log.Bytes[min(from, to):to], int64(v.logOffset+from))
	if errors.Is(err, errors.ErrUnsupported) {
		v.redirty(v.span(from, to))
		return true, nil
	}
	return ok, err
}

// leaveFile moves to a new file. Writing the records again would not do: on ext4,
// blocks whose first write failed can go on reading as zeros from the disk.
func (t *Table) leaveFile(path string) error {
	if err := t.Compact(context.Background()); err != nil {
		return errs.Named(path, fmt.Errorf(
			"the disk failed to store the last writes, so the table must be copied, here or by a backup, before it takes more: %w", err))
	}
	return nil
}

// clearTail durably zeroes what follows the last good record. A stale record
// there would come back to life once new ones had filled the gap before it.
// It reports whether the disk takes writes there.
func (w *writer) clearTail() (stored bool, err error) {
	var zeros [blockSize]byte
	for tail := w.keyMap.log.Bytes[w.totals.end:w.room]; len(tail) > 0; {
		n := min(len(tail), len(zeros))
		if !bytes.Equal(tail[:n], zeros[:n]) {
			clear(tail[:n])
		}
		tail = tail[n:]
	}
	if stored, err = w.tryLastBlock(); !stored || err != nil {
		return false, err
	}
	// Even if all was zeros: a recovery before this one may have been killed here.
	return true, w.view.syncLog(w.totals.end, w.room)
}

// tryLastBlock makes sure of the block that the next record will share. If it is
// all zeros, it reads back the same whether or not its write failed.
func (w *writer) tryLastBlock() (stored bool, err error) {
	const smallestBlock = 512
	v, end := w.view, w.totals.end
	if end == w.header.Synced || !format.AllZero(v.log.Bytes[end&^(smallestBlock-1):end]) {
		return true, nil
	}
	at := int64(v.logOffset + end)
	if stored, err = v.file.Stored(v.log.Bytes[end-1:end], at-1); errors.Is(err, errors.ErrUnsupported) {
		return true, nil // there is no way to try
	} else if !stored {
		return false, err
	}
	// Not through the mapping: an earlier recovery may have cut the file here.
	mark := []byte{0xFF} // to a replay, a write that was cut off
	if _, err := v.file.WriteAt(mark, at); file.NoSpace(err) {
		return true, nil // so the next record starts a block
	} else if err != nil {
		return false, err
	}
	stored, err = v.file.Stored(mark, at)
	_, clearErr := v.file.WriteAt([]byte{0}, at)
	return stored, errors.Join(err, clearErr)
}
