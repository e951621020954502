package tablefile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Editor changes one file: a draft, or the table of a writer. It is not safe for concurrent
// use. Its caller makes room in the file before each write.
type Editor struct {
	View   *View
	Header Header // ahead of the file's in Synced, which is written only with a change of state
	Totals Totals

	keys   KeyMap // the view's, always checked
	prover prover
	sealed [sealedAhead]byte // for the Write under way
}

// NewEditor starts from the header of a newly mapped file.
func NewEditor(v *View) *Editor {
	e := &Editor{Header: v.Header, Totals: v.totals, prover: prover{seed: v.Header.Salt, digest: v.Header.Digest}}
	e.Use(v)
	return e
}

// Use moves the editor to another mapping of its file.
func (e *Editor) Use(v *View) {
	e.View, e.keys = v, v.checked()
	if e.keys.prover = &e.prover; e.prover.board != nil {
		e.prover.board, v.Live = v.Board, true
	}
}

// Find searches for a key, with every check.
func (e *Editor) Find(m *Match, key []byte) error { return e.keys.findKey(m, key) }

// roomAt returns an empty slice that appends into the log.
func (e *Editor) roomAt(offset uint64) []byte { return e.keys.Log.Bytes[offset:offset] }

// seal completes the record that has been appended at an offset, and returns its end.
func (e *Editor) seal(offset uint64, appended []byte) uint64 {
	record.Seal(appended, e.Header.Salt, offset)
	return offset + uint64(len(appended))
}

// settle tells readers that the slots have caught up with the log.
func (e *Editor) settle() {
	e.View.Board.keys().Store(e.Totals.Keys)
	e.View.Board.applied().Store(e.Totals.End)
}

// SyncInherited makes durable all that the header relies on, and the file's name. The file
// may have been copied or renamed here by a program that synced nothing.
func (e *Editor) SyncInherited() (err error) {
	if v := e.View; e.Header.Clean {
		err = v.File.Sync()
	} else {
		err = v.SyncLog(0, e.Header.Synced) // the slots count only once Close has synced them
	}
	if err != nil {
		return err
	}
	// Where the directory is closed to writers, none has renamed.
	if err := e.View.File.SyncDir(); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// MarkUnclean durably starts a writer's term. StartTerm must follow before any change.
func (e *Editor) MarkUnclean() error {
	// The last writer may have been killed before it synced the current copy, or
	// that sync may have failed, and a power cut must not find both in flight.
	f, current := e.View.File, make([]byte, BlockSize)
	at := int64(e.Header.Sequence%2) * BlockSize
	if _, err := f.ReadAt(current, at); err != nil {
		return err
	}
	if _, err := f.WriteAt(current, at); err != nil {
		return err
	}
	if err := e.View.Mapping.Sync(0, BoardOffset); err != nil {
		return err
	}
	e.Header.Clean = false
	e.Header.Sequence++
	e.Header.sign(f.Place())
	return e.writeHeader()
}

// Upgrade durably moves the file to a later format version. StartTerm must follow. It writes both
// copies of the header, so that damage to one cannot let an older release read the file.
func (e *Editor) Upgrade(version uint32) error {
	e.Header.Version = version
	if err := e.MarkUnclean(); err != nil {
		return err
	}
	return e.MarkUnclean()
}

// writeHeader durably writes the copy of the header that its sequence belongs in.
func (e *Editor) writeHeader() error {
	if _, err := e.View.File.WriteAt(e.Header.Block()); err != nil {
		return err
	}
	return e.View.Mapping.Sync(0, BoardOffset)
}

// StartTerm makes the board agree with the editor, and makes View a live view of the same
// mapping, with the same pins. If the file has readers, the caller gives that view to its own,
// and then calls [Board.Alert] for the others.
func (e *Editor) StartTerm() {
	v := *e.View
	v.Header = e.Header
	v.Board.restore(&e.Header, e.Totals)
	e.prover.start(&v, &e.Header, e.Totals)
	e.Use(&v)
}

// MarkSynced notes that the log is durable up to end.
func (e *Editor) MarkSynced(end uint64) {
	e.Header.Synced = end
	e.View.Board.markSynced(end, e.Header.Salt)
}

// MarkClean ends a term. The caller has synced the whole log, and marked it so.
func (e *Editor) MarkClean() error {
	v, h := e.View, &e.Header
	if err := v.Mapping.Sync(SlotsOffset, int64(v.LogOffset)); err != nil {
		return err
	}
	// A clean board has no proof. It goes only now, since a kill may well come during that sync.
	h.Digest = e.prover.digest
	v.Board.restore(h, e.Totals)
	v.Board.Alert()
	if err := v.Mapping.Sync(BoardOffset, SlotsOffset); err != nil {
		return err
	}
	h.Clean, h.Keys, h.DeadBytes = true, e.Totals.Keys, e.Totals.Dead
	h.Epoch, h.Shifts = v.Board.epoch().Load(), v.Board.shifts().Load()
	h.Sequence++
	return e.writeHeader()
}

// SyncLog makes a range of the log durable.
func (v *View) SyncLog(from, to uint64) error {
	err := v.Mapping.Sync(v.Span(from, to))
	if err != nil {
		v.redirty(v.Span(from, to))
	}
	return err
}

// redirty writes to each page in a range of the file. After a failed sync Linux
// takes the pages for written, and may drop them, though they are the only copy.
func (v *View) redirty(from, to int64) {
	page := int64(os.Getpagesize())
	for at := from; at < to; at += page - at%page {
		cpu.Touch(&v.Data[at-at%page])
	}
}

// The rest is for a draft, which has no readers and writes its log by other means.

// Place gives slots to a group of puts whose keys are known to be absent. It returns the most
// steps that one took.
func (e *Editor) Place(g *Group) (steps uint64) {
	hashes, offsets := g.take(e.keys.Slots)
	for i, hash := range hashes {
		at := e.keys.Slots.Add(hash, offsets[i])
		e.prover.filled(at.Index, at.Slot(offsets[i]))
		steps = max(steps, at.Steps)
	}
	e.Totals.Keys += uint64(len(hashes))
	return steps
}

// Apply is Place for any puts and deletes, which the caller has checked.
func (e *Editor) Apply(g *Group) (steps uint64, err error) {
	c := e.keys
	c.check = false
	return c.apply(&e.Totals, g)
}

// WriteHeaders writes both copies of the header and the board, for the log as it is.
func (e *Editor) WriteHeaders(clean bool) error {
	f, h := e.View.File, &e.Header
	h.Clean, h.Sequence, h.Epoch, h.Shifts = clean, 0, 0, 0
	h.Synced, h.Keys, h.DeadBytes, h.Digest = e.Totals.End, e.Totals.Keys, e.Totals.Dead, e.prover.digest
	first, _ := h.Block()
	if h.Sequence++; !clean {
		h.sign(f.Place())
	}
	second, _ := h.Block()
	_, err := f.WriteAt(bytes.Join([][]byte{first, second, cpu.Bytes(restingBoard(h, e.Totals)[:])}, nil), 0)
	return err
}
