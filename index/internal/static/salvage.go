package static

import (
	"cmp"
	"context"
	"slices"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// salvager reads the records, and needs nothing else of the body to find
// them while all are sound. The file may be of any length.
type salvager struct {
	*remains
	report *report.Salvage
	add    func(key, value []byte) error
	next   uint64 // the first overflow record not yet taken
}

// Salvage hands build the records of a file that can be trusted, with the header of the
// build that they are from.
func Salvage(ctx context.Context, src mapped.View, result *report.Salvage, build func(staticfile.Header, mapped.Source) error) error {
	found, err := surveyFile(ctx, src)
	if err != nil {
		return err
	}
	s := salvager{remains: found, report: result}
	result.Lost = s.lost()
	err = build(s.Header, func(add func(key, value []byte) error) error {
		s.add = add
		if s.Packed {
			return s.Guarded(func() error { return s.copyPacked(ctx) })
		}
		return s.Guarded(func() error { return s.copyCells(ctx) })
	})
	if uint64(result.Keys) == s.Keys && s.foreign == nil {
		result.Lost = nil // the damage was to padding, or to pointers
	}
	slices.SortFunc(result.Lost, func(a, b report.Region) int { return cmp.Compare(a.Offset, b.Offset) })
	return err
}

func (s *salvager) keep(key, value []byte) error {
	s.report.Keys++
	return s.add(key, value)
}

func (s *salvager) copyCells(ctx context.Context) error {
	width := uint64(s.Cell.Width)
	for slot := range s.Slots {
		if slot%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		at := s.At.Records + slot*width
		if at >= uint64(len(s.Data)) {
			break
		}
		if s.sound(at, at+width) && !s.Vacant(slot, s.Data[at:at+width]) {
			if err := s.copyCell(s.Data[at : at+width]); err != nil {
				return err
			}
		}
	}
	return s.copyOverflow(s.OverflowBytes)
}

func (s *salvager) copyCell(c []byte) error {
	if s.Cell.IsPointer(c) {
		return s.copyOverflow(cell.Pointer(c))
	}
	if key, value, ok := s.Cell.Record(c); ok {
		return s.keep(key, value)
	}
	return nil
}

// copyOverflow takes the overflow records before one that a pointer leads to.
// They lie end to end in slot order, so this finds those whose own pointers are
// lost, and each pointer is a fresh start after damage.
func (s *salvager) copyOverflow(limit uint64) (err error) {
	limit = min(limit, s.OverflowBytes)
	end := min(s.At.Overflow+limit, uint64(len(s.Data)))
	for at := s.At.Overflow + s.next; at < end && err == nil && s.sound(at, at+1); {
		key, value, size := s.Cell.Overflow(s.Data[at:end])
		if size == 0 || !s.sound(at, at+uint64(size)) {
			break
		}
		err = s.keep(key, value)
		at += uint64(size)
	}
	s.next = max(s.next, limit)
	return err
}

// copyPacked walks each run of sound blocks, from the first point that is known in it.
func (s *salvager) copyPacked(ctx context.Context) error {
	keep := s.keep
	if s.Compressed() {
		keep = s.keepDecoded()
	}
	for from := s.At.Records; from < min(s.At.Overflow, uint64(len(s.Data))); from = format.RoundUp(from+1, blocks.Size) {
		to := from
		for to < s.At.Overflow && s.sound(to, to+1) {
			to = min(format.RoundUp(to+1, blocks.Size), s.At.Overflow)
		}
		for w, ok := s.resumeIn(from, to), true; ok; {
			var key, value []byte
			var isRecord bool
			if key, value, isRecord, ok = w.Step(s.Data[:to]); !isRecord {
				continue
			}
			if s.report.Keys%4096 == 0 && ctx.Err() != nil {
				return ctx.Err()
			}
			if err := keep(key, value); err != nil {
				return err
			}
		}
		from = to
	}
	return nil
}

// resumeIn returns the first place in a run of blocks from which to walk. Blocks
// before it are lost if their resume points are.
func (s *salvager) resumeIn(from, to uint64) packed.Walker {
	if from == s.At.Records {
		return packed.Walker{At: from}
	}
	for block := from / blocks.Size; block*blocks.Size < to; block++ {
		if at := s.ResumeAt(block); !s.sound(at, at+staticfile.ResumeSize) {
			s.report.Lose("records", block*blocks.Size, min((block+1)*blocks.Size, to))
		} else if w, ok := staticfile.ResumeFrom(s.Data[at:], block); ok {
			return w
		}
	}
	return packed.Walker{At: to}
}

// keepDecoded returns keep for fields. It takes each token from either copy, and drops a
// record that needs a token or a shared value that is lost.
func (s *salvager) keepDecoded() func(key, value []byte) error {
	table := make(tokens.Table, s.At.Shared-s.At.Tokens)
	for at := uint64(0); at < uint64(len(table)); at += tokens.EntrySize {
		switch first, second := s.At.Tokens+at, s.At.Overflow+at; {
		case s.sound(first, first+tokens.EntrySize):
			copy(table[at:][:tokens.EntrySize], s.Data[first:])
		case s.sound(second, second+tokens.EntrySize):
			copy(table[at:][:tokens.EntrySize], s.Data[second:])
		default:
			s.report.Lose("tokens", first, first+tokens.EntrySize)
		}
	}
	s.checkedTokens.Store(&table)
	s.checkedBlocks = newBitset(s.Size/blocks.Size+1, false) // for the shared values
	var buf []byte
	return func(key, value []byte) error {
		e := mapped.Entry{Key: key, Value: value}
		if s.Guarded(func() error { return s.decoder().entry(&e, &buf) }) != nil {
			return nil
		}
		return s.keep(e.Key, e.Value)
	}
}
