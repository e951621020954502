package index

import "math/bits"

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
	ProbeLengths []int64 // ProbeLengths[i] counts the keys found on the i-th probe
}

func (s *Stats) addRecord(key, value []byte) {
	s.Keys++
	s.KeyBytes += int64(len(key))
	s.ValueBytes += int64(len(value))
	s.RecordSizes = tally(s.RecordSizes, bits.Len(uint(len(key)+len(value))))
}

// tally adds one to counts[i], which it extends as needed.
func tally(counts []int64, i int) []int64 {
	for len(counts) <= i {
		counts = append(counts, 0)
	}
	counts[i]++
	return counts
}
