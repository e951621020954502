package static

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"slices"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// remains is what is left of one build in a damaged file of any length.
//
// A copy that stopped halfway leaves parts of two builds, each with checksums that fit its
// own blocks. So a block is trusted only through an unbroken chain: a header, a list of
// checksums that has the CRC in that header, and the block's checksum in that list.
type remains struct {
	*body
	good bitset // blocks
	// foreign is set if the file also has the header of another build.
	foreign *report.Region
}

// surveyFile returns the remains of the build of which the most is left.
func surveyFile(ctx context.Context, src mapped.View) (*remains, error) {
	size := uint64(len(src.Data))
	_, first, err := format.Identify(bytes.NewReader(src.Data), int64(size), src.Path, format.Static, staticfile.Size)
	if err != nil {
		return nil, err
	}
	a, errA := surveyBuild(ctx, src, &first)
	var last format.RawHeader
	_ = src.Guarded(func() error { copy(last[:], src.Data[size-min(size, format.HeaderSize):]); return nil }) // or it is not intact
	if kind, _ := last.Kind(src.Path); last == first || !last.Intact() || kind != format.Static || staticfile.Size(&last) != int64(size) {
		return a, errA
	}
	b, errB := surveyBuild(ctx, src, &last)
	switch {
	case ctx.Err() != nil || errA != nil && errB != nil:
		return nil, cmp.Or(ctx.Err(), errA)
	case errB != nil || errA == nil && a.shareLost() <= b.shareLost():
		from := min(a.Size, size-format.HeaderSize)
		a.foreign = &report.Region{Name: "another build", Offset: int64(from), Bytes: int64(size - from)}
		return a, nil
	}
	b.foreign = &report.Region{Name: "another build", Bytes: format.HeaderSize}
	return b, nil
}

// surveyBuild finds the blocks that an intact header vouches for.
func surveyBuild(ctx context.Context, src mapped.View, raw *format.RawHeader) (*remains, error) {
	s, size := &remains{body: &body{View: src}}, uint64(len(src.Data))
	if err := s.setLayout(raw); err != nil {
		return nil, err
	}
	if size < s.At.Records {
		return nil, errs.CutShort(s.Path, s.NameRange(size, s.Size), size, s.Size)
	}
	// actual has the checksums of the blocks as they are, and good those that could be read.
	first, second := s.storedSums(format.HeaderSize), s.storedSums(s.Body.To)
	actual := make([]byte, s.Body.SumBytes())
	s.good = newBitset(size/blocks.Size+1, false)
	for block, end := s.Body.Blocks(); block < end && ctx.Err() == nil; block++ {
		sum := actual[s.Body.SumOffset(block):][:4]
		copy(sum, first[s.Body.SumOffset(block):])
		if from, to := s.Body.Range(block); to <= size {
			_ = s.Guarded(func() error { // a block that faults is just one more that is lost
				binary.LittleEndian.PutUint32(sum, format.Checksum(s.Data[from:to]))
				s.good.set(block)
				return nil
			})
		}
	}
	if s.sums = restoreSums(s.ChecksumsCRC, first, second, actual); s.sums == nil {
		return nil, cmp.Or(ctx.Err(), errs.Corrupt(s.Path, "checksums", format.HeaderSize, s.Body.SumBytes(),
			"neither copy agrees with the header, so no block can be trusted"))
	}
	for block, end := s.Body.Blocks(); block < end && block*blocks.Size < size; block++ {
		if at := s.Body.SumOffset(block); [4]byte(s.sums[at:]) != [4]byte(actual[at:]) {
			s.good.clear(block)
		}
	}
	return s, ctx.Err()
}

// storedSums returns the copy of the checksums at an offset, with zeros for what is missing.
func (s *remains) storedSums(at uint64) []byte {
	sums := make([]byte, s.Body.SumBytes())
	for from, end := at, min(at+s.Body.SumBytes(), uint64(len(s.Data))); from < end; from = format.RoundUp(from+1, blocks.Size) {
		to := min(format.RoundUp(from+1, blocks.Size), end)
		_ = s.Guarded(func() error { copy(sums[from-at:], s.Data[from:to]); return nil }) // a fault leaves the zeros
	}
	return sums
}

// restoreSums returns the list of checksums that has a CRC, or nil. If both copies are
// damaged, it takes each checksum that a copy and its block agree on, and tries the rest
// from each of the three sources in turn.
func restoreSums(crc uint32, first, second, actual []byte) []byte {
	for _, sums := range [...][]byte{first, second} {
		if format.Checksum(sums) == crc {
			return sums
		}
	}
	for _, rest := range [...][]byte{first, second, actual} {
		sums := slices.Clone(rest)
		for at := 0; at < len(sums); at += 4 {
			if sum := [4]byte(actual[at:]); sum == [4]byte(first[at:]) || sum == [4]byte(second[at:]) {
				copy(sums[at:], sum[:])
			}
		}
		if format.Checksum(sums) == crc {
			return sums
		}
	}
	return nil
}

// sound reports whether all the blocks of a range can be trusted.
func (s *remains) sound(from, to uint64) bool {
	for block := from / blocks.Size; block*blocks.Size < to; block++ {
		if to > uint64(len(s.Data)) || !s.good.has(block) {
			return false
		}
	}
	return true
}

// lost lists the ranges whose loss may lose records. Beside another build that is any of
// them, since its records may lie anywhere.
func (s *remains) lost() []report.Region {
	start, stop := s.At.Records, s.At.Overflow+s.OverflowBytes
	if s.SharedBytes > 0 {
		start = s.At.Shared
	}
	var r report.Salvage
	for block, end := s.Body.Blocks(); block < end; block++ {
		from, to := s.Body.Range(block)
		if to > uint64(len(s.Data)) {
			r.Lose(s.NameRange(from, s.Body.To), from, s.Body.To)
			break
		}
		if !s.good.has(block) && (to > start && from < stop || s.foreign != nil) {
			r.Lose(s.NameRange(from, to), from, to)
		}
	}
	if s.foreign != nil {
		return append(r.Lost, *s.foreign)
	}
	return r.Lost
}

func (s *remains) shareLost() (share float64) {
	for _, r := range s.lost() {
		share += float64(r.Bytes) / float64(s.Size)
	}
	return share
}
