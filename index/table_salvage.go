package index

import (
	"context"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

// salvageTable replays whatever is sound in the log, and ignores the slots.
func salvageTable(ctx context.Context, f *file.File, m *file.Mapping, dst string, report *SalvageReport) error {
	h, err := readTableHeader(f, f.Name())
	if err != nil {
		return err
	}
	if size := uint64(len(m.Bytes())); size < h.logOffset() {
		return cutShort(f.Name(), "slots", size, h.logOffset()+h.Synced)
	}
	v := newTableView(f, m, h)
	return v.guarded(func() error {
		stretches, puts, err := v.soundStretches(ctx, report)
		if err != nil {
			return err
		}
		// With deletes lost, there may be more keys than the table ever held.
		mirror, memory, err := v.mirror(probe.Count(puts))
		if err != nil {
			return err
		}
		defer func() { _ = memory.Close() }() // as in install
		var t totals
		for _, s := range stretches {
			t.end = s.from
			if err := mirror.replay(ctx, &t, s.to, s.to); err != nil {
				return err
			}
		}
		s := &snapshot{view: v, core: v.core, end: t.end}
		if err := s.collect(mirror, t.keys); err != nil {
			return err
		}
		report.Keys = int64(t.keys)
		return writeTable(dst, newTableHeader(h.Preamble.family(), 0, max(h.Capacity, t.keys), h.AutoGrow), s.source(ctx))
	})
}

// stretch is a range of the log that replays without error.
type stretch struct{ from, to uint64 }

// soundStretches surveys the log, reports what lies between the stretches, and
// counts the puts.
func (v *tableView) soundStretches(ctx context.Context, report *SalvageReport) (list []stretch, puts uint64, err error) {
	synced, size := v.board.synced(&v.header), uint64(len(v.log.Bytes))
	var from, offset uint64
	for offset < size {
		if puts%256 == 0 && ctx.Err() != nil {
			return nil, 0, ctx.Err()
		}
		_, shape := v.log.At(offset, true)
		next, whole := offset+uint64(shape.Size), shape.Op != 0
		after := offset // where to look for signs that the log goes on
		if shape.Op == record.Batch {
			end, sound := v.log.CheckBatch(offset)
			whole, after = end == sound, end
		}
		if !whole {
			if offset >= synced && v.log.Resync(after) == size {
				break // not damage: the last write was cut off
			}
			// Of a damaged batch, skip just the heading and keep what is sound.
			if shape.Op == 0 {
				next = v.log.Resync(offset)
				report.lose("log", v.logOffset+offset, v.logOffset+next)
			}
			list, from = append(list, stretch{from, offset}), next
		} else if shape.Op == record.Put {
			puts++
		}
		offset = next
	}
	if size < synced {
		report.lose("log", v.logOffset+size, v.logOffset+synced)
	}
	return append(list, stretch{from, offset}), puts, nil
}
