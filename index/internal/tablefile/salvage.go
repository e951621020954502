package tablefile

import (
	"bytes"
	"cmp"
	"context"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
)

// Salvage replays whatever is sound in the log, ignores the slots, and gives write the outcome.
// A record is sound only under the salt of the header, so none of another file can pass.
func Salvage(ctx context.Context, f *file.File, m *file.Mapping, result *report.Salvage, write func(Settings, record.Source) error) error {
	h, err := ReadHeader(f, f.Name())
	if err != nil {
		return err
	}
	if size := uint64(len(m.Bytes())); size < h.LogOffset() {
		return errs.CutShort(f.Name(), "slots", size, h.LogOffset()+h.Synced)
	}
	v := NewView(f, m, h)
	if err := v.checkNoWriter(); err != nil { // spare the survey; the check after it decides
		return err
	}
	survey := logSurvey{view: v, report: result}
	err = v.Guarded(func() error { return survey.run(ctx) })
	if err = cmp.Or(v.checkNoWriter(), err); err != nil {
		return err
	}
	return v.Guarded(func() error {
		// With deletes lost, there may be more keys than the table ever held.
		mirror, memory, err := v.mirror(probe.Count(survey.puts))
		if err != nil {
			return err
		}
		defer func() { _ = memory.Close() }() // a failed unmap costs address space, not data
		mirror.Slots.Reset()
		var t Totals
		for _, s := range survey.sound {
			t.End = s.from
			if err := mirror.replay(ctx, &t, s.to, s.to); err != nil {
				return err
			}
		}
		s := &Snapshot{View: v, keyMap: v.KeyMap, end: t.End}
		if s.offsets, err = mirror.exactOffsets(t.End, t.Keys); err != nil {
			return err
		}
		settings := h.Settings()
		result.Keys, settings.Capacity = int64(t.Keys), max(h.Capacity, t.Keys)
		return write(settings, s.Source(ctx))
	})
}

// checkNoWriter fails if a writer has the file, or has changed it since it was
// mapped whole. Its half-written records and its cuts would look like damage.
func (v *View) checkNoWriter() error {
	announced, err := v.hasWriter()
	if err != nil {
		return err
	}
	h, err := ReadHeader(v.File, v.Path)
	if err != nil {
		return err
	}
	size, err := v.File.Size()
	if err == nil && (announced || h != v.Header || size != int64(len(v.Data))) {
		err = errs.Named(v.Path, errs.ErrLocked)
	}
	return err
}

// stretch is a range of the log.
type stretch struct{ from, to uint64 }

// logSurvey finds the stretches of a log that replay without error, and reports
// what lies between them.
type logSurvey struct {
	view   *View
	report *report.Salvage
	synced uint64

	sound []stretch
	puts  uint64
}

func (s *logSurvey) run(ctx context.Context) error {
	v := s.view
	s.synced = v.Header.Synced
	_ = v.Guarded(func() error { s.synced = v.Synced(); return nil }) // else the header's will do
	size := uint64(len(v.Log.Bytes))
	for from := uint64(0); from < size && ctx.Err() == nil; {
		to := from
		for to < size && s.readable(to) {
			to = min(to+BlockSize, size)
		}
		if s.walk(ctx, from, to); to < size {
			s.lose(to, min(to+BlockSize, size))
		}
		from = to + BlockSize
	}
	if size < s.synced {
		s.lose(size, s.synced)
	}
	return ctx.Err()
}

// readable reports whether the disk can read the block at an offset.
func (s *logSurvey) readable(offset uint64) bool {
	return s.view.Guarded(func() error { format.Checksum(s.view.Log.Bytes[offset:][:1]); return nil }) == nil
}

func (s *logSurvey) lose(from, to uint64) {
	s.report.Lose("log", s.view.LogOffset+from, s.view.LogOffset+to)
}

// walk surveys a range that can be read.
func (s *logSurvey) walk(ctx context.Context, from, to uint64) {
	log := record.Log{Bytes: s.view.Log.Bytes[:to], Salt: s.view.Log.Salt}
	last, offset := to == uint64(len(s.view.Log.Bytes)), from
	for offset < to && (s.puts%256 != 0 || ctx.Err() == nil) {
		r := log.At(offset, true)
		next, whole := offset+r.Size(), r.Op != record.None
		after := offset // where to look for signs that the log goes on
		if r.Op == record.Batch {
			end, sound := log.CheckBatch(offset)
			whole, after = end == sound, end
		}
		if !whole {
			if last && offset >= s.synced && log.Resync(ctx, after) == to {
				// Most likely the last write was cut off, but damage looks the same.
				if n := len(bytes.TrimRight(log.Bytes[offset:], "\x00")); n > 0 {
					s.lose(offset, offset+uint64(n))
				}
				break
			}
			// Of a damaged batch, skip just the heading and keep what is sound.
			if r.Op == record.None {
				next = log.Resync(ctx, offset)
				s.lose(offset, next)
			}
			s.sound, from = append(s.sound, stretch{from, offset}), next
		} else if r.Op == record.Put || r.Op == record.PutUntil {
			s.puts++
		}
		offset = next
	}
	s.sound = append(s.sound, stretch{from, offset})
}
