package table

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/cpu"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/stream"
)

const (
	// firstCapacity is where a table starts if no capacity is given.
	firstCapacity = 256
	// maxSteps is further from home than chance takes a key: at the highest load
	// the odds are about 1 in 10^16. A key that goes past it shows that the hash
	// is failing.
	maxSteps = 512
)

// Random draws seeds and salts. The runtime seeds it from the operating system.
// Tests replace it so as to be repeatable.
var Random = rand.Uint64

// newHeader returns the header of an empty table. A seed of zero is drawn at
// random, and a capacity of zero grows.
func newHeader(family format.Family, seed, capacity uint64, grow bool) header {
	return header{
		Preamble: format.NewPreamble(format.Table, family, cmp.Or(seed, Random())),
		Salt:     Random(), Capacity: cmp.Or(capacity, firstCapacity),
		Clean: true, AutoGrow: grow || capacity == 0,
	}
}

// crowded reports whether a key this far from home calls for the universal family.
func (h *header) crowded(steps uint64) bool {
	return steps > maxSteps && h.Family != format.Universal
}

var errCrowded = errors.New("a run is far too long")

// Build publishes a table of the given number of records. A seed of zero is drawn at random.
func Build(at file.Place, opts Options, seed, keys uint64, records mapped.Source) error {
	h := newHeader(opts.Family, seed, opts.Capacity, opts.AutoGrow)
	if keys > h.Capacity && !h.AutoGrow {
		return errFull(at.Name(), keys, h.Capacity)
	}
	h.Capacity = max(h.Capacity, keys)
	return writeTable(at, h, records)
}

// writeTable publishes a new table.
func writeTable(at file.Place, h header, records mapped.Source) error {
	f, _, err := draftAt(at, h, records)
	if err != nil {
		return err
	}
	return Publish(f)
}

// draftAt writes a clean table in a temporary file beside a place, and returns
// it with its header. It moves to the universal family if it must.
func draftAt(at file.Place, h header, records mapped.Source) (*file.File, header, error) {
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
	return draftAt(at, newHeader(format.Universal, 0, h.Capacity, h.AutoGrow), records)
}

// readyDraft makes a draft durable and maps it for its writer, so that nothing
// is left to fail once it has been renamed.
func readyDraft(f *file.File, h header, opts Options) (*view, error) {
	if err := f.Sync(); err != nil {
		return nil, err
	}
	if err := f.Announce(); err != nil {
		return nil, err
	}
	return mapFile(f, h, opts)
}

// draft is a table being written.
type draft struct {
	header header
	view   *view
	log    stream.Stream
	buf    []byte
	// Records wait here for their slots, so that a group's misses overlap.
	waiting         int
	hashes, offsets [quick.GroupSize]uint64
}

func (d *draft) write(f *file.File, records mapped.Source) (err error) {
	h := &d.header
	if err := writeEmptySlots(f, h.logOffset()); err != nil {
		return err
	}
	if records != nil {
		m, err := f.Map(int64(h.logOffset()))
		if err != nil {
			return err
		}
		d.view, d.log = newView(f, m, *h), stream.New(f, h.logOffset(), h.logOffset())
		if err = records(d.add); err == nil {
			err = d.place()
		}
		d.log.Flush()
		if err = cmp.Or(err, d.log.Err); err == nil {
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
	page := bytes.Repeat(binary.LittleEndian.AppendUint64(nil, uint64(probe.Empty)), int(min(end, stream.HugePage)/8))
	for at := uint64(0); at < end; at += stream.HugePage {
		if _, err := f.WriteAt(page[:min(end-at, stream.HugePage)], int64(at)); err != nil {
			return err
		}
	}
	return nil
}

func (d *draft) add(key, value []byte) error {
	h := &d.header
	d.buf = record.Append(d.buf[:0], record.Put, key, value)
	if err := checkLogSize(d.view.Path, h.Synced+uint64(len(d.buf))); err != nil {
		return err
	}
	if h.Keys++; h.Keys > h.Capacity {
		return errFull(d.view.Path, h.Keys, h.Capacity)
	}
	record.Seal(d.buf, h.Salt, h.Synced)
	d.log.Write(d.buf)
	d.hashes[d.waiting], d.offsets[d.waiting] = d.view.hasher.Sum(key), h.Synced
	h.Synced += uint64(len(d.buf))
	if d.waiting++; d.waiting == quick.GroupSize {
		return cmp.Or(d.log.Err, d.place())
	}
	return nil
}

func (d *draft) place() error {
	return d.view.Guarded(func() error {
		slots, hashes := d.view.slots, d.hashes[:d.waiting]
		d.waiting = 0
		var homes [quick.GroupSize]uint64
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
		return errs.Named(path, fmt.Errorf("%w: the log would pass 1 TiB", errs.ErrTooLarge))
	}
	return nil
}

func errFull(path string, keys, capacity uint64) error {
	return errs.Named(path, fmt.Errorf("%w: %d keys do not fit in a capacity of %d", errs.ErrFull, keys, capacity))
}
