package tablefile

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
)

// Stats are the figures that only a table has.
type Stats struct {
	Capacity                      int64
	AutoGrow, Clean, WriterActive bool
	LogBytes, DeadBytes           int64
	ProbeLengths                  []int64
}

// Stats reads all the records of the snapshot, and the slots of its view.
func (s *Snapshot) Stats(stats *report.Stats[Stats]) error {
	v, h := s.View, &s.View.Header
	size, err := v.File.Size()
	if err != nil {
		return err
	}
	announced, err := v.hasWriter()
	if err != nil {
		return err
	}
	detail := Stats{
		Capacity: int64(h.Capacity), AutoGrow: h.AutoGrow, Clean: h.Clean, WriterActive: announced || !v.Follows,
		LogBytes: int64(s.end), DeadBytes: int64(s.end),
	}
	*stats = report.Stats[Stats]{
		Preamble: h.Preamble, Slots: int64(len(v.Slots)), FileBytes: size,
		Regions: report.RegionsAt([]string{headerNames[0], headerNames[1], "board", "slots", "log", "reserve"},
			0, BlockSize, BoardOffset, SlotsOffset, v.LogOffset, v.LogOffset+s.end, uint64(size)),
	}
	err = s.Source(context.Background())(func(r record.Record) error {
		stats.AddRecord(r.Key(), r.Value())
		detail.DeadBytes -= int64(r.Size())
		return nil
	})
	slots := s.keyMap.Slots
	for i := uint64(0); i < uint64(len(slots)) && err == nil; i++ {
		if slot := slots.At(i); slot != probe.Empty {
			var steps uint64
			steps, err = slots.Steps(i, slot, s.rehash)
			detail.ProbeLengths = report.Tally(detail.ProbeLengths, int(steps)+1)
		}
	}
	stats.Detail = detail
	return err
}

// rehash serves for a slot that was written after the snapshot, too.
func (s *Snapshot) rehash(offset uint64) (uint64, error) {
	if hash, err := s.keyMap.rehash(offset); err == nil {
		return hash, nil
	}
	if _, err := s.longer.keepUp(s.View, &s.keyMap); err != nil {
		return 0, err
	}
	return s.keyMap.rehash(offset)
}
