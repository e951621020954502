package table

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

// Stats implements index.Reader.
func (t *reader) Stats() (stats report.Stats[Stats], err error) {
	err = t.use(func(v *view) error {
		s := &snapshot{view: v}
		defer s.release()
		if err := t.take(context.Background(), s); err != nil {
			return err
		}
		if err := s.stats(&stats); err != nil {
			return t.confirm(v, err)
		}
		return nil
	})
	return stats, err
}

func (s *snapshot) stats(stats *report.Stats[Stats]) error {
	v, h := s.view, &s.view.header
	size, err := v.file.Size()
	if err != nil {
		return err
	}
	announced, err := v.hasWriter()
	if err != nil {
		return err
	}
	detail := Stats{
		Capacity: int64(h.Capacity), AutoGrow: h.AutoGrow, Clean: h.Clean, WriterActive: announced || !v.follows,
		LogBytes: int64(s.end), DeadBytes: int64(s.end),
	}
	*stats = report.Stats[Stats]{
		Preamble: h.Preamble, Slots: int64(len(v.slots)), FileBytes: size,
		Regions: report.RegionsAt([]string{headerNames[0], headerNames[1], "board", "slots", "log", "reserve"},
			0, blockSize, boardOffset, slotsOffset, v.logOffset, v.logOffset+s.end, uint64(size)),
	}
	err = s.source(context.Background())(func(key, value []byte) error {
		stats.AddRecord(key, value)
		detail.DeadBytes -= int64(record.Size(len(key), len(value)))
		return nil
	})
	slots := s.keyMap.slots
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
func (s *snapshot) rehash(offset uint64) (uint64, error) {
	if hash, err := s.keyMap.rehash(offset); err == nil {
		return hash, nil
	}
	if _, err := s.longer.keepUp(s.view, &s.keyMap); err != nil {
		return 0, err
	}
	return s.keyMap.rehash(offset)
}
