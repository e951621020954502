// Package draft writes a new table file from records, for the builder, for backups and for
// jobs, and moves finished files of either kind into place. It knows nothing of a table's writer.
package draft

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/stream"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Options are for the draft of a job. Others use the zero value.
type Options struct {
	Mapping tablefile.Options // for the writer that will take the file over
	Report  tablefile.Report
	// LogSize is reserved at the start, so that a job finds a full disk before it has done any work.
	LogSize uint64
	// Timed is told where each record with a deadline has gone.
	Timed func(from, to uint64, deadline record.Deadline)
	// Windows is above 1 if the slots are to be filled by sweeps; see [WindowsFor].
	Windows uint64
	// Only tests set this; see the constant of the same name.
	SyncPiece uint64
}

// Draft is a table being written, in a temporary file.
type Draft struct {
	File *file.File
	Options

	editor  *tablefile.Editor // its totals are of what the slots have
	log     stream.Stream
	end     uint64 // of the log
	buf     []byte
	waiting tablefile.Group
}

var errCrowded = errors.New("a run is far too long")

// New writes the records, which may be nil, beside a place. If their keys collide, it reads
// them again under the universal family.
func New(at file.Place, s tablefile.Settings, records record.Source, opts Options) (*Draft, error) {
	f, err := at.CreateTemp()
	if err != nil {
		return nil, err
	}
	d := &Draft{File: f, Options: opts}
	if d.Windows = max(d.Windows, 1); d.Report == nil {
		d.Report = tablefile.ReportNothing
	}
	if err = d.fill(tablefile.NewHeader(at, s), records); err == nil {
		return d, nil
	}
	if closeErr := d.Discard(); !errors.Is(err, errCrowded) {
		return nil, errors.Join(err, closeErr)
	}
	s.Family, s.Seed = format.Universal, 0
	return New(at, s, records, opts)
}

// Totals returns those of the records so far.
func (d *Draft) Totals() tablefile.Totals { return d.editor.Totals }

// Discard removes the file.
func (d *Draft) Discard() (err error) {
	if d.editor != nil {
		err = d.editor.View.Unmap()
	}
	return errors.Join(err, d.File.Close())
}

// fill writes the slots and the log.
func (d *Draft) fill(h tablefile.Header, records record.Source) error {
	logOffset := h.LogOffset()
	if err := d.writeEmptySlots(logOffset); err != nil {
		return err
	}
	m, err := d.File.Map(int64(logOffset))
	if err != nil {
		return err
	}
	d.editor = tablefile.NewEditor(tablefile.NewView(d.File, m, h))
	d.log = stream.New(d.File, logOffset, logOffset+64*h.Capacity) // a guess
	if records != nil {
		var keys uint64
		if err := records(func(r record.Record) error { keys++; return d.add(r, keys) }); err != nil {
			return err
		}
	}
	if d.Windows > 1 {
		if err := d.makeRoom(d.end); err != nil {
			return err
		}
		return d.editor.View.Guarded(func() error { return d.index(d.Windows, true) })
	}
	d.log.Flush()
	return cmp.Or(d.log.Err, d.place())
}

// writeEmptySlots fills the file up to end, which also reserves its blocks. Like
// a stream, it writes whole huge pages.
func (d *Draft) writeEmptySlots(end uint64) error {
	if err := d.File.Reserve(0, int64(end+d.LogSize)); err != nil {
		return err // at once, if the capacity is beyond the disk
	}
	page := bytes.Repeat(binary.LittleEndian.AppendUint64(nil, uint64(probe.Empty)), int(min(end, stream.HugePage)/8))
	for at := uint64(0); at < end; at += stream.HugePage {
		n, err := d.File.WriteAt(page[:min(end-at, stream.HugePage)], int64(at))
		if d.Windows > 1 {
			d.File.StartSync(int64(at), int64(at)+int64(n))
		}
		if err = cmp.Or(err, d.Report(uint64(n))); err != nil {
			return err
		}
	}
	return nil
}

// add takes a record that brings the keys to the given number.
func (d *Draft) add(r record.Record, keys uint64) error {
	v, offset := d.editor.View, d.end
	if err := tablefile.CheckLogSize(v.Path, offset+r.Size()); err != nil {
		return err
	}
	if keys > v.Header.Capacity {
		return tablefile.ErrFull(v.Path, keys, v.Header.Capacity)
	}
	if d.append(r); d.Windows > 1 {
		return cmp.Or(d.log.Err, d.Report(r.Size()/2)) // the sweep is the other half
	}
	if d.waiting.Add(v.Hasher.Sum(r.Key()), offset); d.waiting.Full() {
		return cmp.Or(d.log.Err, d.place())
	}
	return nil
}

// append writes a record at the end of the log, as it is but for its seal.
func (d *Draft) append(r record.Record) {
	d.buf = append(d.buf[:0], r.Bytes...)
	record.Seal(d.buf, d.editor.Header.Salt, d.end)
	d.log.Write(d.buf)
	if d.end += r.Size(); r.Op == record.PutUntil && d.Timed != nil {
		d.Timed(d.end-r.Size(), d.end, r.Deadline())
	}
}

// place gives slots to the records that are waiting.
func (d *Draft) place() error {
	e := d.editor
	err := e.View.Guarded(func() error {
		if e.Header.Crowded(e.Place(&d.waiting)) {
			return errCrowded
		}
		return nil
	})
	added := d.end - e.Totals.End
	e.Totals.End = d.end
	return cmp.Or(err, d.Report(added))
}
