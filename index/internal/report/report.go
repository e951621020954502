// Package report collects the results of Stats and Salvage for both kinds of index.
//
// Package index declares and documents the public types, and converts these to them. The
// inner packages cannot import it, and it cannot use aliases: go doc shows none of the
// fields of an alias, and %T would print an internal name.
package report

import (
	"math/bits"
	"slices"

	"github.com/hashidx/hashidx/index/internal/format"
)

// Stats has the figures of both kinds, and D, those of one.
type Stats[D any] struct {
	format.Preamble
	Keys, Slots, KeyBytes, ValueBytes, FileBytes int64

	Regions     []Region
	RecordSizes []int64
	Detail      D
}

// AddRecord counts a record.
func (s *Stats[D]) AddRecord(key, value []byte) {
	s.Keys++
	s.KeyBytes += int64(len(key))
	s.ValueBytes += int64(len(value))
	s.RecordSizes = Tally(s.RecordSizes, bits.Len(uint(len(key)+len(value))))
}

// Tally adds one to counts[i], which it extends as needed.
func Tally(counts []int64, i int) []int64 {
	for len(counts) <= i {
		counts = append(counts, 0)
	}
	counts[i]++
	return counts
}

// Region is a range of bytes in a file.
type Region struct {
	Name          string
	Offset, Bytes int64
}

// RegionsAt returns the regions between the given edges that are not empty.
func RegionsAt(names []string, edges ...uint64) []Region {
	regions := make([]Region, len(names))
	for i, name := range names {
		regions[i] = Region{name, int64(edges[i]), int64(edges[i+1] - edges[i])}
	}
	return slices.DeleteFunc(regions, func(r Region) bool { return r.Bytes <= 0 })
}

// Salvage says what was kept and lost.
type Salvage struct {
	Keys int64
	Lost []Region
}

// Lose adds a range to the report, joining it to the last if they touch.
func (r *Salvage) Lose(region string, from, to uint64) {
	if n := len(r.Lost); n > 0 {
		if last := &r.Lost[n-1]; last.Name == region && last.Offset+last.Bytes == int64(from) {
			last.Bytes += int64(to - from)
			return
		}
	}
	r.Lost = append(r.Lost, Region{region, int64(from), int64(to - from)})
}
