package table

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
	"github.com/hashidx/hashidx/index/internal/quick"
)

// Verify implements index.Reader.
func (t *reader) Verify(ctx context.Context) error {
	return t.use(func(v *view) error {
		if err := t.confirm(v, nil); err != nil {
			return err
		}
		c := verifier{view: v, file: v.forScan()}
		defer c.longer.close()
		if err := c.run(ctx); err != nil {
			return t.confirm(v, err)
		}
		if err := c.found.Err(); err != nil {
			return t.confirm(v, err)
		}
		return nil // even if the view is stale by now, or a busy table would never pass
	})
}

// verifier compares the slots of a table with a mirror of them.
type verifier struct {
	view   *view
	file   keyMap
	longer longerLog
	mirror *keyMap
	totals totals // of the mirror
	found  errs.Findings
}

func (c *verifier) run(ctx context.Context) error {
	v := c.view
	if err := c.checkHeaders(); err != nil {
		return err
	}
	if v.header.Clean && !v.live {
		if err := c.checkResting(); err != nil {
			return err
		}
	}
	end := v.totals.end
	if v.live {
		end = v.board.applied().Load()
	}
	occupied, sound := c.scanSlots()
	latest, _ := v.extent()
	mirror, memory, err := c.file.mirror(uint64(len(v.slots)))
	if err != nil {
		return err
	}
	defer func() { _ = memory.Close() }() // as in install
	c.mirror = mirror
	if _, err := c.longer.keepUp(v, &c.file, mirror); err != nil {
		return err
	}
	if err := mirror.replay(ctx, &c.totals, end, end); errors.Is(err, errs.ErrCorrupt) {
		c.listBadRecords(ctx, err, end)
		return ctx.Err()
	} else if err != nil {
		return err
	}
	if !v.live && c.totals != v.totals {
		c.found.Add(errs.Corrupt(v.Path, "header", 0, 2*blockSize, "its counts are not those of the log"))
	}
	if !sound {
		return nil // what follows would only repeat what is found
	}
	// If the counts agree and every key is reached, there is no stray slot.
	if latest == end && occupied != c.totals.keys {
		c.found.Add(errs.Corrupt(v.Path, "slots", slotsOffset, 8*uint64(len(v.slots)),
			fmt.Sprintf("they hold %d keys, and the log has %d", occupied, c.totals.keys)))
	}
	return c.checkKeys(ctx)
}

func (c *verifier) checkHeaders() error {
	block := make([]byte, blockSize)
	for i, name := range headerNames {
		for try := 1; ; try++ {
			if _, err := c.view.file.ReadAt(block, int64(i)*blockSize); err != nil {
				return err
			}
			if (*format.RawHeader)(block).Intact() && format.AllZero(block[format.HeaderSize:]) {
				break
			}
			if try == 3 {
				c.found.Add(errs.Corrupt(c.view.Path, name, uint64(i)*blockSize, blockSize, "checksum mismatch, or stray bytes after it"))
				break
			}
			if announced, _ := c.view.file.Announced(); announced || !c.view.follows {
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
	want := restingBoard(&v.header, v.totals)
	if v.board.moving().Load() == movingMark { // a build over it failed, or it has a hard link
		want.moving().Store(movingMark)
		want.epoch().Store(v.board.epoch().Load())
	}
	if !bytes.Equal(cpu.Bytes(v.board[:]), cpu.Bytes(want[:])) {
		// A writer's first change comes to the header, then the board, and last the epoch.
		if h, err := readHeader(v.file, v.Path); err == nil && h != v.header {
			return nil
		}
		c.found.Add(errs.Corrupt(v.Path, "board", boardOffset, boardSize, "it disagrees with the header"))
	}
	buf := make([]byte, 64<<10)
	for _, at := v.span(0, v.totals.end); ; at += int64(len(buf)) {
		n, err := v.file.ReadAt(buf, at)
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
	log := c.file.log
	log.Bytes = log.Bytes[:min(end, uint64(len(log.Bytes)))]
	before := len(c.found)
	for offset := c.totals.end; offset < uint64(len(log.Bytes)) && !c.found.Full(); {
		if _, shape := log.At(offset, true); shape.Op != 0 {
			offset += uint64(shape.Size)
			continue
		}
		next := log.Resync(ctx, offset)
		c.found.Add(errs.Corrupt(c.view.Path, "log", c.file.logOffset+offset, next-offset, "records fail their checksums"))
		offset = next
	}
	if len(c.found) == before {
		c.found.Add(first)
	}
}

// scanSlots counts the occupied slots, and notes each stretch of damaged ones.
func (c *verifier) scanSlots() (occupied uint64, sound bool) {
	slots, sound := c.file.slots, true
	for i := uint64(0); i < uint64(len(slots)); i++ {
		first := i
		for i < uint64(len(slots)) && !slots.At(i).Sound() {
			i++
		}
		if i > first {
			c.found.Add(errs.Corrupt(c.view.Path, "slots", slotsOffset+8*first, 8*(i-first), "they fail their checks"))
			sound = false
		} else if slots.At(i) != probe.Empty {
			occupied++
		}
	}
	return occupied, sound
}

func (c *verifier) checkKeys(ctx context.Context) error {
	s := snapshot{end: c.totals.end}
	if err := s.collect(c.mirror, c.totals.keys); err != nil {
		return err
	}
	var g group
	for left, next := s.offsets.Len(), s.offsets.Ascending(); left > 0; left -= min(left, quick.GroupSize) {
		if err := ctx.Err(); err != nil || c.found.Full() {
			return err
		}
		for range min(left, quick.GroupSize) {
			offset, _ := next()
			hash, err := c.file.rehash(offset)
			if err != nil {
				return err
			}
			g.add(hash, offset)
		}
		hashes, offsets := g.take(c.file.slots)
		for i, offset := range offsets {
			if err := c.checkKey(ctx, offset, hashes[i]); errors.Is(err, errs.ErrCorrupt) {
				c.found.Add(err)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// checkKey checks that a lookup reaches the record at offset, or that the log has
// since put an end to that record.
func (c *verifier) checkKey(ctx context.Context, offset, hash uint64) error {
	for {
		err := c.checkMappedKey(ctx, offset, hash)
		if !errors.Is(err, errs.ErrCorrupt) {
			return err
		}
		if longer, mapErr := c.longer.keepUp(c.view, &c.file, c.mirror); !longer {
			return cmp.Or(mapErr, err)
		}
	}
}

// checkMappedKey takes a record past the end of the mapping for damage.
func (c *verifier) checkMappedKey(ctx context.Context, offset, hash uint64) error {
	b, shape := c.file.log.At(offset, false)
	key := shape.Key(b)
	var m match
	if err := c.file.lookup(&m, key, hash); err != nil || m.found() && m.offset == offset {
		return err
	}
	// The log changes before the slots do, so it explains whatever was seen.
	end, _ := c.view.extent()
	if err := c.mirror.replay(ctx, &c.totals, end, end); err != nil {
		return err
	}
	if err := c.mirror.find(&m, key, hash); err != nil || !m.found() || m.offset != offset {
		return err
	}
	return c.file.badSlot(c.file.slots.Home(hash), fmt.Sprintf("key %.60q is not reached from its home here", key))
}
