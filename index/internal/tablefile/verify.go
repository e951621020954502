package tablefile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// Verify checks the whole file. What it finds counts only if the view is not stale afterwards.
func (v *View) Verify(ctx context.Context) error {
	c := verifier{view: v, file: v.ForScan()}
	defer c.longer.close()
	if err := c.run(ctx); err != nil {
		return err
	}
	return c.found.Err()
}

// verifier compares the slots of a table with a mirror of them.
type verifier struct {
	view   *View
	file   KeyMap
	longer longerLog
	mirror *KeyMap
	totals Totals // of the mirror
	found  errs.Findings
}

func (c *verifier) run(ctx context.Context) error {
	v := c.view
	if err := c.checkHeaders(); err != nil {
		return err
	}
	if v.Header.Clean && !v.Live {
		if err := c.checkResting(); err != nil {
			return err
		}
	}
	end := v.totals.End
	if v.Live {
		end = v.Board.applied().Load()
	}
	occupied, sound, err := c.scanSlots()
	if err != nil {
		return err
	}
	latest, _ := v.Extent()
	mirror, memory, err := c.file.mirror(uint64(len(v.Slots)))
	if err != nil {
		return err
	}
	defer func() { _ = memory.Close() }() // a failed unmap costs address space, not data
	c.mirror = mirror
	if _, err := c.longer.keepUp(v, &c.file, mirror); err != nil {
		return err
	}
	if c.totals, err = v.rebuild(ctx, *mirror, end, end); errors.Is(err, errs.ErrCorrupt) {
		c.listBadRecords(ctx, err, end)
		return ctx.Err()
	} else if err != nil {
		return err
	}
	if !v.Live && c.totals != v.totals {
		c.found.Add(errs.Corrupt(v.Path, "header", 0, 2*BlockSize, "its counts are not those of the log"))
	}
	if !sound {
		return nil // what follows would only repeat what is found
	}
	// If the counts agree and every key is reached, there is no stray slot.
	if latest == end && occupied != c.totals.Keys {
		c.found.Add(errs.Corrupt(v.Path, "slots", SlotsOffset, 8*uint64(len(v.Slots)),
			fmt.Sprintf("they hold %d keys, and the log has %d", occupied, c.totals.Keys)))
	}
	return c.checkKeys(ctx)
}

func (c *verifier) checkHeaders() error {
	block := make([]byte, BlockSize)
	for i, name := range headerNames {
		for try := 1; ; try++ {
			if _, err := c.view.File.ReadAt(block, int64(i)*BlockSize); err != nil {
				return err
			}
			if (*format.RawHeader)(block).Intact() && format.AllZero(block[format.HeaderSize:]) {
				break
			}
			if try == 3 {
				c.found.Add(errs.Corrupt(c.view.Path, name, uint64(i)*BlockSize, BlockSize, "checksum mismatch, or stray bytes after it"))
				break
			}
			if announced, _ := c.view.File.Announced(); announced || !c.view.Follows {
				time.Sleep(10 * time.Millisecond) // the writer may be halfway through it
			}
		}
	}
	return nil
}

// checkResting checks what is fixed only while a table is clean: the board, and
// that nothing but zeros follows the log.
func (c *verifier) checkResting() error {
	v := c.view
	want := restingBoard(&v.Header, v.totals)
	if v.Board.moving().Load() == movingMark { // a build over it failed, or it has a hard link
		want.moving().Store(movingMark)
		want.epoch().Store(v.Board.epoch().Load())
	}
	if !bytes.Equal(cpu.Bytes(v.Board[:]), cpu.Bytes(want[:])) {
		// A writer's first change comes to the header, then the board, and last the epoch.
		if h, err := ReadHeader(v.File, v.Path); err == nil && h != v.Header {
			return nil
		}
		c.found.Add(errs.Corrupt(v.Path, "board", BoardOffset, boardSize, "it disagrees with the header"))
	}
	buf := make([]byte, 64<<10)
	for _, at := v.Span(0, v.totals.End); ; at += int64(len(buf)) {
		n, err := v.File.ReadAt(buf, at)
		if !format.AllZero(buf[:n]) {
			c.found.Add(errs.Corrupt(v.Path, "reserve", uint64(at), uint64(n), "bytes follow the end of the log"))
			return nil
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// listBadRecords notes each damaged stretch of the log, where replay met one.
func (c *verifier) listBadRecords(ctx context.Context, first error, end uint64) {
	log := c.file.Log
	log.Bytes = log.Bytes[:min(end, uint64(len(log.Bytes)))]
	before := len(c.found)
	for offset := c.totals.End; offset < uint64(len(log.Bytes)) && !c.found.Full(); {
		if r := log.At(offset, true); r.Op != record.None {
			offset += r.Size()
			continue
		}
		next := log.Resync(ctx, offset)
		c.found.Add(errs.Corrupt(c.view.Path, "log", c.file.LogOffset+offset, next-offset, "records fail their checksums"))
		offset = next
	}
	if len(c.found) == before {
		c.found.Add(first)
	}
}

// scanSlots counts the occupied slots, and notes each stretch of damaged ones.
func (c *verifier) scanSlots() (occupied uint64, sound bool, err error) {
	slots := c.file.Slots
	parts, err := eachPart(c.view, len(slots), func(from, to uint64) (uint64, error) { return slots[from:to].Occupied() })
	for _, n := range parts {
		occupied += n
	}
	if !errors.Is(err, probe.ErrDamaged) {
		return occupied, true, err
	}
	for i := uint64(0); i < uint64(len(slots)); i++ {
		first := i
		for i < uint64(len(slots)) && !slots.At(i).Sound() {
			i++
		}
		if i > first {
			c.found.Add(errs.Corrupt(c.view.Path, "slots", SlotsOffset+8*first, 8*(i-first), "they fail their checks"))
		}
	}
	if len(c.found) == 0 { // a writer has mended them since
		c.found.Add(c.file.badSlot(0, "a slot failed its check"))
	}
	return 0, false, nil
}

// checkKeys checks that a lookup in the file reaches each key of the mirror.
func (c *verifier) checkKeys(ctx context.Context) error {
	parts, err := eachPart(c.view, len(c.mirror.Slots), func(from, to uint64) ([]uint64, error) { return c.doubtful(ctx, from, to) })
	if err != nil {
		return err
	}
	for _, offsets := range parts {
		for _, offset := range offsets {
			if err := ctx.Err(); err != nil || c.found.Full() {
				return err
			}
			if err := c.checkKey(ctx, offset); errors.Is(err, errs.ErrCorrupt) {
				c.found.Add(err)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// doubtful returns the offsets, in a range of the mirror, that a lookup in the file does not
// reach. A key has the same home in both, so this reads both in order, and seldom the log.
func (c *verifier) doubtful(ctx context.Context, from, to uint64) (offsets []uint64, _ error) {
	const piece = 64 << 10
	var m Match
	for ; from < to; from += piece {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		for offset := range c.mirror.Slots.NotPlainlyIn(c.file.Slots, from, min(from+piece, to)) {
			if c.file.findKey(&m, c.file.Log.At(offset, false).Key()) == nil && m.Found() && m.Offset == offset {
				continue
			}
			// Only a write since the replay can explain one, so beyond those the rest are damage.
			end, _ := c.view.Extent()
			if offsets = append(offsets, offset); uint64(len(offsets)) > (end-c.totals.End)/record.MinSize+errs.MostFindings {
				return offsets, nil
			}
		}
	}
	return offsets, nil
}

// checkKey checks that a lookup reaches the record at offset, or that the log has
// since put an end to that record.
func (c *verifier) checkKey(ctx context.Context, offset uint64) error {
	for {
		err := c.checkMappedKey(ctx, offset)
		if !errors.Is(err, errs.ErrCorrupt) {
			return err
		}
		if longer, mapErr := c.longer.keepUp(c.view, &c.file, c.mirror); !longer {
			return cmp.Or(mapErr, err)
		}
	}
}

// checkMappedKey takes a record past the end of the mapping for damage.
func (c *verifier) checkMappedKey(ctx context.Context, offset uint64) error {
	key := c.file.Log.At(offset, false).Key()
	hash := c.file.Hasher.Sum(key)
	var m Match
	if err := c.file.Lookup(&m, key, hash); err != nil || m.Found() && m.Offset == offset {
		return err
	}
	// The log changes before the slots do, so it explains whatever was seen.
	end, _ := c.view.Extent()
	if err := c.mirror.replay(ctx, &c.totals, end, end); err != nil {
		return err
	}
	if err := c.mirror.Find(&m, key, hash); err != nil || !m.Found() || m.Offset != offset {
		return err
	}
	return c.file.badSlot(c.file.Slots.Home(hash), fmt.Sprintf("key %.60q is not reached from its home here", key))
}
