package index

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/cell"
)

// staticSalvager reads the cells and the overflow area, and needs nothing else of
// the body. The file may be of any length.
type staticSalvager struct {
	*staticView
	good   bitset // blocks
	report *SalvageReport
	add    func(key, value []byte) error
	next   uint64 // the first overflow record not yet taken
}

func salvageStatic(ctx context.Context, src view, dst string, report *SalvageReport) error {
	s := staticSalvager{staticView: &staticView{view: src}, report: report}
	if err := s.guarded(func() error { return s.survey(ctx) }); err != nil {
		return err
	}
	opts := &BuildOptions{Scheme: schemes[s.Scheme], Hash: s.Preamble.family(), Seed: s.Preamble.Seed, OnDuplicate: DuplicateFirst}
	err := build(ctx, dst, opts, func(add func(key, value []byte) error) error {
		s.add = add
		return s.guarded(func() error { return s.copyRecords(ctx) })
	})
	if uint64(report.Keys) == s.Keys {
		report.Lost = nil // the damage was to padding, or to pointers
	}
	return err
}

// survey finds which blocks are sound.
func (s *staticSalvager) survey(ctx context.Context) error {
	if _, err := s.readLayout(); err != nil {
		return err
	}
	size := uint64(len(s.data))
	if size < s.cells {
		return cutShort(s.path, s.nameRange(size, s.size), size, s.size)
	}
	s.good = newBitset(size/blockSize+1, false)
	// Either copy may vouch for a block, so both can be damaged in places.
	copies := [][]byte{s.data[headerSize:s.directory]}
	if s.bodyEnd+s.sumBytes <= size {
		copies = append(copies, s.data[s.bodyEnd:])
	}
	for block, end := s.blocks(); block < end && ctx.Err() == nil; block++ {
		from, to := s.blockRange(block)
		if to > size {
			s.report.lose(s.nameRange(from, s.bodyEnd), from, s.bodyEnd)
			break
		}
		for _, sums := range copies {
			// A block that cannot even be read is just one more that is lost.
			if s.guarded(func() error { return s.checkBlock(block, sums) }) == nil {
				s.good.set(block)
				break
			}
		}
		if !s.good.has(block) && to > s.cells {
			s.report.lose(s.nameRange(from, to), from, to)
		}
	}
	return ctx.Err()
}

func (s *staticSalvager) sound(from, to uint64) bool {
	for block := from / blockSize; block*blockSize < to; block++ {
		if to > uint64(len(s.data)) || !s.good.has(block) {
			return false
		}
	}
	return true
}

func (s *staticSalvager) keep(key, value []byte) error {
	s.report.Keys++
	return s.add(key, value)
}

func (s *staticSalvager) copyRecords(ctx context.Context) error {
	width := uint64(s.cell.Width)
	for slot := range s.Slots {
		if slot%4096 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		at := s.cells + slot*width
		if at >= uint64(len(s.data)) {
			break
		}
		if s.sound(at, at+width) && !s.vacant(slot, s.data[at:at+width]) {
			if err := s.copyCell(s.data[at : at+width]); err != nil {
				return err
			}
		}
	}
	return s.copyOverflow(s.OverflowBytes)
}

func (s *staticSalvager) copyCell(c []byte) error {
	if s.cell.IsPointer(c) {
		var padded [9]byte // Pointer reads past a narrow cell, where the file may end
		return s.copyOverflow(cell.Pointer(padded[:copy(padded[:], c)]))
	}
	if key, value, ok := s.cell.Record(c); ok {
		return s.keep(key, value)
	}
	return nil
}

// copyOverflow takes the overflow records before one that a pointer leads to.
// They lie end to end in slot order, so this finds those whose own pointers are
// lost, and each pointer is a fresh start after damage.
func (s *staticSalvager) copyOverflow(limit uint64) (err error) {
	limit = min(limit, s.OverflowBytes)
	end := min(s.overflow+limit, uint64(len(s.data)))
	for at := s.overflow + s.next; at < end && err == nil && s.sound(at, at+1); {
		key, value, size := s.cell.Overflow(s.data[at:end])
		if size == 0 || !s.sound(at, at+uint64(size)) {
			break
		}
		err = s.keep(key, value)
		at += uint64(size)
	}
	s.next = max(s.next, limit)
	return err
}
