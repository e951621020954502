package index

import (
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/table"
)

// Stats describe an index. Gathering them reads the whole file.
type Stats struct {
	Kind          Kind
	FormatVersion int
	Hash          HashFamily
	Seed          uint64

	Keys       int64
	Slots      int64
	KeyBytes   int64 // of all keys together
	ValueBytes int64 // of all values together
	FileBytes  int64

	// Regions cover the file from its first byte to its last.
	Regions []Region
	// RecordSizes[i] counts the records whose key and value together take at
	// least 2^(i-1) and under 2^i bytes. RecordSizes[0] counts empty records.
	RecordSizes []int64

	Static *StaticStats // nil for a table
	Table  *TableStats  // nil for a static index
}

// Region is a range of bytes in a file.
type Region struct {
	Name   string // a part of the format, such as "header", "cells" or "log"
	Offset int64
	Bytes  int64
}

// StaticStats are the figures that only a static index has.
type StaticStats struct {
	Scheme       Scheme
	Packed       bool // records lie in their buckets, and there are no cells
	Compressed   bool // and packed; KeyBytes and ValueBytes count what lookups return
	Partitions   int64
	CellBytes    int     // the width of a cell
	OverflowKeys int64   // records that do not fit in their cell
	BitsPerKey   float64 // of the perfect hash alone, which if packed includes the offsets of records
	MeanDraws    float64 // a bucket's pilot plus one, averaged over buckets with keys
	BucketSizes  []int64 // BucketSizes[i] counts the buckets of i keys
}

// TableStats are the figures that only a table has.
type TableStats struct {
	Capacity     int64
	AutoGrow     bool
	Clean        bool    // unchanged since a writer closed it
	WriterActive bool    // a writer has it open, here or in another process
	LogBytes     int64   // dead records included
	DeadBytes    int64   // what compaction would free
	ProbeLengths []int64 // ProbeLengths[i] counts the keys found on the i-th probe; approximate during writes
}

func statsFrom[D static.Stats | table.Stats](s *report.Stats[D]) Stats {
	return Stats{
		Kind: kinds[s.Kind], FormatVersion: int(s.Version), Hash: families[s.Family], Seed: s.Seed,
		Keys: s.Keys, Slots: s.Slots, KeyBytes: s.KeyBytes, ValueBytes: s.ValueBytes, FileBytes: s.FileBytes,
		Regions: regionsFrom(s.Regions), RecordSizes: s.RecordSizes,
	}
}

func regionsFrom(regions []report.Region) (public []Region) {
	for _, r := range regions {
		public = append(public, Region(r))
	}
	return public
}
