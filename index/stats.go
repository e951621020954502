package index

import (
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Stats describe an index. Gathering them reads the whole file.
type Stats struct {
	Kind          Kind
	FormatVersion int
	Hash          HashFamily
	Seed          uint64

	Keys       int64 // expired keys count here, and in every figure, until a writer removes them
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
	Packed       bool // records are stored in their buckets, and there are no cells
	Compressed   bool // implies Packed; KeyBytes and ValueBytes are the sizes before compression
	Partitions   int64
	CellBytes    int     // the width of a cell
	OverflowKeys int64   // records that do not fit in their cell
	BitsPerKey   float64 // the size of the perfect hash; if Packed, that includes the offsets of records
	MeanDraws    float64 // how many pilots the builder tried, on average, for a bucket that has keys
	BucketSizes  []int64 // BucketSizes[i] counts the buckets of i keys
}

// TableStats are the figures that only a table has.
type TableStats struct {
	Capacity     int64
	AutoGrow     bool
	Clean        bool    // unchanged since a writer closed it
	WriterActive bool    // a writer has it open, here or in another process
	LogBytes     int64   // the length of the log, including dead records
	DeadBytes    int64   // the bytes that compaction would free
	ProbeLengths []int64 // ProbeLengths[i] counts the keys found on the i-th probe; approximate during writes
}

func statsFrom[D static.Stats | tablefile.Stats](s *report.Stats[D]) Stats {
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
