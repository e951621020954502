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
	if keys > h.Capacity { // with room, or the first new key would wait for it to grow
		h.Capacity = min(keys+keys/2, MaxCapacity)
	}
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
// it with its header.
func draftAt(at file.Place, h header, records mapped.Source) (*file.File, header, error) {
	d, err := newDraft(at, h, func(d *draft) error {
		if err := d.fill(records); err != nil {
			return err
		}
		if err := errors.Join(d.view.mapping.Flush(), d.unmap()); err != nil {
			return err
		}
		return d.writeHeaders()
	})
	if err != nil {
		return nil, h, err
	}
	return d.file, d.header, nil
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
	file   *file.File
	header header
	view   *view
	totals totals // of what the slots have
	prover prover
	// report is told of the bytes written, and its error ends the work.
	report func(bytes uint64) error

	// windows is above 1 if the slots are to be swept. Then fill leaves them empty.
	windows uint64

	log     stream.Stream
	buf     []byte
	waiting group
}

// newDraft has write fill a temporary file beside a place. It starts again with the
// universal family if it must.
func newDraft(at file.Place, h header, write func(*draft) error) (*draft, error) {
	f, err := at.CreateTemp()
	if err != nil {
		return nil, err
	}
	d := &draft{file: f, header: h, prover: prover{seed: h.Salt}, report: reportNothing, windows: 1}
	if err = write(d); err == nil {
		return d, nil
	}
	if closeErr := d.discard(); !errors.Is(err, errCrowded) {
		return nil, errors.Join(err, closeErr)
	}
	return newDraft(at, newHeader(format.Universal, 0, h.Capacity, h.AutoGrow), write)
}

func (d *draft) unmap() error {
	v := d.view
	if d.view = nil; v == nil {
		return nil
	}
	return v.unmap()
}

func (d *draft) discard() error { return errors.Join(d.unmap(), d.file.Close()) }

// fill writes the slots and the log, of records that may be nil.
func (d *draft) fill(records mapped.Source) error {
	logOffset := d.header.logOffset()
	if err := d.writeEmptySlots(logOffset); err != nil {
		return err
	}
	m, err := d.file.Map(int64(logOffset))
	if err != nil {
		return err
	}
	d.view, d.log = newView(d.file, m, d.header), stream.New(d.file, logOffset, logOffset+64*d.header.Capacity) // a guess
	if records != nil {
		err = records(d.add)
	}
	if err == nil && d.windows == 1 {
		err = d.place()
	}
	d.log.Flush()
	return cmp.Or(err, d.log.Err)
}

// writeHeaders writes both copies and the board.
func (d *draft) writeHeaders() error {
	h := &d.header
	h.Digest = d.prover.digest
	first, _ := h.block()
	if h.Sequence++; !h.Clean {
		h.sign()
	}
	second, _ := h.block()
	_, err := d.file.WriteAt(bytes.Join([][]byte{first, second, cpu.Bytes(restingBoard(h, d.totals)[:])}, nil), 0)
	return err
}

// writeEmptySlots fills the file up to end, which also reserves its blocks. Like
// a stream, it writes whole huge pages.
func (d *draft) writeEmptySlots(end uint64) error {
	if err := d.file.Reserve(0, int64(end)); err != nil {
		return err // at once, if the capacity is beyond the disk
	}
	page := bytes.Repeat(binary.LittleEndian.AppendUint64(nil, uint64(probe.Empty)), int(min(end, stream.HugePage)/8))
	for at := uint64(0); at < end; at += stream.HugePage {
		n, err := d.file.WriteAt(page[:min(end-at, stream.HugePage)], int64(at))
		if d.windows > 1 {
			d.file.StartSync(int64(at), int64(at)+int64(n))
		}
		if err = cmp.Or(err, d.report(uint64(n))); err != nil {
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
	offset := h.Synced
	if h.Synced = d.seal(offset); d.windows > 1 {
		return cmp.Or(d.log.Err, d.report(uint64(len(d.buf))/2)) // the sweep is the other half
	}
	if d.waiting.add(d.view.hasher.Sum(key), offset); d.waiting.len == quick.GroupSize {
		return cmp.Or(d.log.Err, d.place())
	}
	return nil
}

// seal writes the record in buf at the end of the log, and returns the new end.
func (d *draft) seal(end uint64) uint64 {
	record.Seal(d.buf, d.header.Salt, end)
	d.log.Write(d.buf)
	return end + uint64(len(d.buf))
}

func (d *draft) place() error {
	err := d.view.Guarded(func() error {
		hashes, offsets := d.waiting.take(d.view.slots)
		for i, hash := range hashes {
			at := d.view.slots.Add(hash, offsets[i])
			if d.prover.filled(at.Index, at.Slot(offsets[i])); d.header.crowded(at.Steps) {
				return errCrowded
			}
		}
		return nil
	})
	added := d.header.Synced - d.totals.end
	d.totals = d.header.totals()
	return cmp.Or(err, d.report(added))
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
