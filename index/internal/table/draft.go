package index

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

const (
	// firstCapacity is where a table starts if no capacity is given.
	firstCapacity = 256
	// maxSteps is further from home than chance takes a key: at the highest load
	// the odds are about 1 in 10^16. A key that goes past it shows that the hash
	// is failing.
	maxSteps = 512
)

// random draws seeds and salts. The runtime seeds it from the operating system.
// Tests replace it so as to be repeatable.
var random = rand.Uint64

// newTableHeader returns the header of an empty table. A seed of zero is drawn at
// random, and a capacity of zero grows.
func newTableHeader(family HashFamily, seed, capacity uint64, grow bool) tableHeader {
	return tableHeader{
		Preamble: newPreamble(KindTable, family, cmp.Or(seed, random())),
		Salt:     random(), Capacity: cmp.Or(capacity, firstCapacity),
		Clean: true, AutoGrow: grow || capacity == 0,
	}
}

// crowded reports whether a key this far from home calls for the universal family.
func (h *tableHeader) crowded(steps uint64) bool {
	return steps > maxSteps && h.Preamble.family() != HashUniversal
}

var errCrowded = errors.New("a run is far too long")

// writeTable publishes a new table.
func writeTable(at file.Place, h tableHeader, records source) error {
	f, _, err := draftTable(at, h, records)
	if err != nil {
		return err
	}
	return publish(f)
}

// draftTable writes a clean table in a temporary file beside a place, and returns
// it with its header. It moves to the universal family if it must.
func draftTable(at file.Place, h tableHeader, records source) (*file.File, tableHeader, error) {
	f, err := at.CreateTemp()
	if err != nil {
		return nil, h, err
	}
	d := draft{header: h}
	if err = d.write(f, records); err == nil {
		return f, d.header, nil
	}
	if closeErr := f.Close(); !errors.Is(err, errCrowded) {
		return nil, h, errors.Join(err, closeErr)
	}
	return draftTable(at, newTableHeader(HashUniversal, 0, h.Capacity, h.AutoGrow), records)
}

// readyDraft makes a draft durable and maps it for its writer, so that nothing
// is left to fail once it has been renamed.
func readyDraft(f *file.File, h tableHeader, opts Options) (*tableView, error) {
	if err := f.Sync(); err != nil {
		return nil, err
	}
	if err := f.Announce(); err != nil {
		return nil, err
	}
	return mapTable(f, h, opts)
}

// draft is a table being written.
type draft struct {
	header tableHeader
	view   *tableView
	log    stream
	buf    []byte
	// Records wait here for their slots, so that a group's misses overlap.
	waiting         int
	hashes, offsets [groupSize]uint64
}

func (d *draft) write(f *file.File, records source) (err error) {
	h := &d.header
	if err := writeEmptySlots(f, h.logOffset()); err != nil {
		return err
	}
	if records != nil {
		m, err := f.Map(int64(h.logOffset()))
		if err != nil {
			return err
		}
		d.view, d.log = newTableView(f, m, *h), stream{file: f, at: h.logOffset()}
		if err = records(d.add); err == nil {
			err = d.place()
		}
		d.log.flush()
		if err = cmp.Or(err, d.log.err); err == nil {
			err = m.Flush()
		}
		if err = errors.Join(err, m.Close()); err != nil {
			return err
		}
	}
	first, _ := h.block()
	h.Sequence++
	second, _ := h.block()
	_, err = f.WriteAt(bytes.Join([][]byte{first, second, cpu.Bytes(restingBoard(h, h.totals())[:])}, nil), 0)
	return err
}

// writeEmptySlots fills the file up to end, which also reserves its blocks. Like
// a stream, it writes whole huge pages.
func writeEmptySlots(f *file.File, end uint64) error {
	if err := f.Reserve(0, int64(end)); err != nil {
		return err // at once, if the capacity is beyond the disk
	}
	page := bytes.Repeat(binary.LittleEndian.AppendUint64(nil, uint64(probe.Empty)), int(min(end, hugePage)/8))
	for at := uint64(0); at < end; at += hugePage {
		if _, err := f.WriteAt(page[:min(end-at, hugePage)], int64(at)); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) add(key, value []byte) error {
	h := &d.header
	d.buf = record.Append(d.buf[:0], record.Put, key, value)
	if err := checkLogSize(d.view.path, h.Synced+uint64(len(d.buf))); err != nil {
		return err
	}
	if h.Keys++; h.Keys > h.Capacity {
		return errFull(d.view.path, h.Keys, h.Capacity)
	}
	record.Seal(d.buf, h.Salt, h.Synced)
	d.log.write(d.buf)
	d.hashes[d.waiting], d.offsets[d.waiting] = d.view.hasher.sum(key), h.Synced
	h.Synced += uint64(len(d.buf))
	if d.waiting++; d.waiting == groupSize {
		return cmp.Or(d.log.err, d.place())
	}
	return nil
}

func (d *draft) place() error {
	return d.view.guarded(func() error {
		slots, hashes := d.view.slots, d.hashes[:d.waiting]
		d.waiting = 0
		var homes [groupSize]uint64
		for i, hash := range hashes {
			homes[i] = 8 * slots.Home(hash)
		}
		cpu.Prefetch(cpu.Bytes(slots), homes[:len(hashes)])
		for i, hash := range hashes {
			if d.header.crowded(slots.Add(hash, d.offsets[i])) {
				return errCrowded
			}
		}
		return nil
	})
}

func checkLogSize(path string, size uint64) error {
	if size > probe.MaxOffset {
		return named(path, fmt.Errorf("%w: the log would pass 1 TiB", ErrTooLarge))
	}
	return nil
}
