package static

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/packed"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// salvager reads the records, and needs nothing else of the body to find
// them while all are sound. The file may be of any length.
type salvager struct {
	*view
	good   bitset // blocks
	report *report.Salvage
	add    func(key, value []byte) error
	next   uint64 // the first overflow record not yet taken
}

// Salvage hands build the records of a file that can be trusted, with the preamble and
// the options that the copy should have.
func Salvage(ctx context.Context, src mapped.View, result *report.Salvage, build func(format.Preamble, BuildOptions, mapped.Source) error) error {
	s := salvager{view: &view{View: src}, report: result}
	if err := s.Guarded(func() error { return s.survey(ctx) }); err != nil {
		return err
	}
	err := build(s.Preamble, BuildOptions{Scheme: s.Scheme, Compress: s.compressed()}, func(add func(key, value []byte) error) error {
		s.add = add
		if s.Packed {
			return s.Guarded(func() error { return s.copyPacked(ctx) })
		}
		return s.Guarded(func() error { return s.copyCells(ctx) })
	})
	if uint64(result.Keys) == s.Keys {
		result.Lost = nil // the damage was to padding, or to pointers
	}
	slices.SortFunc(result.Lost, func(a, b report.Region) int { return cmp.Compare(a.Offset, b.Offset) })
	return err
}

// survey finds which blocks are sound.
func (s *salvager) survey(ctx context.Context) error {
	if _, err := s.readLayout(bytes.NewReader(s.Data), uint64(len(s.Data))); err != nil {
		return err
	}
	size := uint64(len(s.Data))
	if size < s.records {
		return errs.CutShort(s.Path, s.nameRange(size, s.size), size, s.size)
	}
	s.good = newBitset(size/blockSize+1, false)
	// Either copy may vouch for a block, so both can be damaged in places.
	s.sums = make([]byte, s.sumBytes) // takes those that did
	copies := [][]byte{s.Data[format.HeaderSize:s.directory]}
	if s.bodyEnd+s.sumBytes <= size {
		copies = append(copies, s.Data[s.bodyEnd:])
	}
	for block, end := s.blocks(); block < end && ctx.Err() == nil; block++ {
		from, to := s.blockRange(block)
		if to > size {
			s.report.Lose(s.nameRange(from, s.bodyEnd), from, s.bodyEnd)
			break
		}
		for _, sums := range copies {
			// A block that cannot even be read is just one more that is lost.
			if s.Guarded(func() error { return s.checkBlock(block, sums) }) == nil {
				s.good.set(block)
				copy(s.sums[s.sumOffset(block):][:4], sums[s.sumOffset(block):])
				break
			}
		}
		if !s.good.has(block) && to > s.firstOfRecords() && from < s.endOfRecords() {
			s.report.Lose(s.nameRange(from, to), from, to)
		}
	}
	return ctx.Err()
}

// firstOfRecords and endOfRecords bound the bytes whose loss loses records.
func (l *layout) firstOfRecords() uint64 {
	if l.SharedBytes > 0 {
		return l.shared
	}
	return l.records
}

func (l *layout) endOfRecords() uint64 { return l.overflow + l.OverflowBytes }

func (s *salvager) sound(from, to uint64) bool {
	for block := from / blockSize; block*blockSize < to; block++ {
		if to > uint64(len(s.Data)) || !s.good.has(block) {
			return false
		}
	}
	return true
}

func (s *salvager) keep(key, value []byte) error {
	s.report.Keys++
	return s.add(key, value)
}

func (s *salvager) copyCells(ctx context.Context) error {
	width := uint64(s.cell.Width)
	for slot := range s.Slots {
		if slot%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		at := s.records + slot*width
		if at >= uint64(len(s.Data)) {
			break
		}
		if s.sound(at, at+width) && !s.vacant(slot, s.Data[at:at+width]) {
			if err := s.copyCell(s.Data[at : at+width]); err != nil {
				return err
			}
		}
	}
	return s.copyOverflow(s.OverflowBytes)
}

func (s *salvager) copyCell(c []byte) error {
	if s.cell.IsPointer(c) {
		return s.copyOverflow(cell.Pointer(c))
	}
	if key, value, ok := s.cell.Record(c); ok {
		return s.keep(key, value)
	}
	return nil
}

// copyOverflow takes the overflow records before one that a pointer leads to.
// They lie end to end in slot order, so this finds those whose own pointers are
// lost, and each pointer is a fresh start after damage.
func (s *salvager) copyOverflow(limit uint64) (err error) {
	limit = min(limit, s.OverflowBytes)
	end := min(s.overflow+limit, uint64(len(s.Data)))
	for at := s.overflow + s.next; at < end && err == nil && s.sound(at, at+1); {
		key, value, size := s.cell.Overflow(s.Data[at:end])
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
	if s.compressed() {
		keep = s.decoder()
	}
	for from := s.records; from < min(s.overflow, uint64(len(s.Data))); from = format.RoundUp(from+1, blockSize) {
		to := from
		for to < s.overflow && s.sound(to, to+1) {
			to = min(format.RoundUp(to+1, blockSize), s.overflow)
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
	if from == s.records {
		return packed.Walker{At: from}
	}
	for block := from / blockSize; block*blockSize < to; block++ {
		if at := s.resumeAt(block); !s.sound(at, at+resumeSize) {
			s.report.Lose("records", block*blockSize, min((block+1)*blockSize, to))
		} else if w, ok := resumeFrom(s.Data[at:], block); ok {
			return w
		}
	}
	return packed.Walker{At: to}
}

// decoder returns keep for fields. It takes each token from either copy, and drops a
// record that needs a token or a shared value that is lost.
func (s *salvager) decoder() func(key, value []byte) error {
	table := make(tokens.Table, s.shared-s.tokens)
	for at := uint64(0); at < uint64(len(table)); at += tokens.EntrySize {
		switch first, second := s.tokens+at, s.overflow+at; {
		case s.sound(first, first+tokens.EntrySize):
			copy(table[at:][:tokens.EntrySize], s.Data[first:])
		case s.sound(second, second+tokens.EntrySize):
			copy(table[at:][:tokens.EntrySize], s.Data[second:])
		default:
			s.report.Lose("tokens", first, first+tokens.EntrySize)
		}
	}
	s.checkedTokens.Store(&table)
	s.checkedBlocks = newBitset(s.size/blockSize+1, false) // for the shared values
	var buf []byte
	return func(key, value []byte) error {
		e := mapped.Entry{Key: key, Value: value}
		if s.Guarded(func() error { return s.decodeEntry(&e, &buf) }) != nil {
			return nil
		}
		return s.keep(e.Key, e.Value)
	}
}
