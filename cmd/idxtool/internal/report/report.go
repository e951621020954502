// Package report presents the statistics of an index, as text and as JSON.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// chartedShards is the most that get a bar each.
const chartedShards = 32

// Report describes an index. Its JSON names are part of the command line's
// contract.
type Report struct {
	Kind          index.Kind       `json:"kind"`
	FormatVersion int              `json:"format_version"`
	Shards        int              `json:"shards,omitempty"` // of a set, whose regions they are
	Keys          int64            `json:"keys"`
	Slots         int64            `json:"slots"`
	Load          float64          `json:"load"`
	Hash          index.HashFamily `json:"hash"`
	Seed          uint64           `json:"seed,string"` // JavaScript would round a number
	FileBytes     int64            `json:"file_bytes"`
	KeyBytes      int64            `json:"key_bytes"`
	ValueBytes    int64            `json:"value_bytes"`
	*static
	*table
	Regions     []region `json:"regions"`
	RecordSizes []bin    `json:"record_sizes"`
}

type static struct {
	Scheme       index.Scheme `json:"scheme"`
	Packed       bool         `json:"packed"`
	Compressed   bool         `json:"compressed"`
	SizeRatio    float64      `json:"size_ratio"`
	BitsPerKey   float64      `json:"bits_per_key"`
	CellBytes    int          `json:"cell_bytes"`
	OverflowKeys int64        `json:"overflow_keys"`
	BucketSizes  []bin        `json:"bucket_sizes"`
}

type table struct {
	Capacity           int64   `json:"capacity"`
	Grow               bool    `json:"grow"`
	Clean              bool    `json:"clean"`
	WriterActive       bool    `json:"writer_active"`
	LogBytes           int64   `json:"log_bytes"`
	DeadBytes          int64   `json:"dead_bytes"`
	MeanProbes         float64 `json:"mean_probes"`
	ExpectedMeanProbes float64 `json:"expected_mean_probes"`
	ProbeLengths       []bin   `json:"probe_lengths"`
}

type region struct {
	Name   string `json:"name"`
	Offset int64  `json:"offset"`
	Bytes  int64  `json:"bytes"`
}

// New returns the report on s.
func New(s index.Stats) *Report {
	r := &Report{
		Kind: s.Kind, FormatVersion: s.FormatVersion, Hash: s.Hash, Seed: s.Seed,
		Keys: s.Keys, Slots: s.Slots, Load: ratio(s.Keys, s.Slots),
		FileBytes: s.FileBytes, KeyBytes: s.KeyBytes, ValueBytes: s.ValueBytes,
		RecordSizes: sizeBins(s.RecordSizes),
	}
	for _, part := range s.Regions {
		r.Regions = append(r.Regions, region(part))
	}
	if s := s.Static; s != nil {
		r.static = &static{s.Scheme, s.Packed, s.Compressed, ratio(r.FileBytes, r.KeyBytes+r.ValueBytes), s.BitsPerKey, s.CellBytes, s.OverflowKeys, countBins(s.BucketSizes, 0)}
	}
	if t := s.Table; t != nil {
		r.table = &table{
			Capacity: t.Capacity, Grow: t.AutoGrow, Clean: t.Clean, WriterActive: t.WriterActive,
			LogBytes: t.LogBytes, DeadBytes: t.DeadBytes,
			MeanProbes: mean(t.ProbeLengths), ExpectedMeanProbes: (1 + 1/(1-r.Load)) / 2,
			ProbeLengths: probeBins(t.ProbeLengths, s.Keys, r.Load),
		}
	}
	return r
}

func (r *Report) String() string {
	var b strings.Builder
	field := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "%-14s%s\n", name, fmt.Sprintf(format, args...))
	}
	field("kind", "%s, format version %d", r.Kind, r.FormatVersion)
	if r.Shards > 0 {
		bySize := func(a, b region) int { return cmp.Compare(a.Bytes, b.Bytes) }
		field("shards", "%s, of %s to %s", output.Number(int64(r.Shards)),
			output.Size(slices.MinFunc(r.Regions, bySize).Bytes), output.Size(slices.MaxFunc(r.Regions, bySize).Bytes))
	}
	field("keys", "%s", output.Number(r.Keys))
	field("hash", "%s, seed %d", r.Hash, r.Seed)
	field("slots", "%s, load %.3f", output.Number(r.Slots), r.Load)
	if r.static != nil {
		field("scheme", "%s, %.2f bits a key", r.Scheme, r.BitsPerKey)
		switch {
		case r.Compressed:
			field("records", "packed in their buckets, and compressed")
		case r.Packed:
			field("records", "packed in their buckets")
		default:
			field("cells", "%s wide; %s in overflow", output.Size(int64(r.CellBytes)), output.Count(r.OverflowKeys, "record"))
		}
	}
	if r.table != nil {
		field("capacity", "%s, %s", output.Number(r.Capacity), r.growth())
		field("state", "%s", r.state())
		field("dead bytes", "%s of %s in the log", output.Number(r.DeadBytes), output.Number(r.LogBytes))
	}
	field("data", "%s of keys, %s of values", output.Size(r.KeyBytes), output.Size(r.ValueBytes))
	size := output.Size(r.FileBytes)
	if r.static != nil && r.Compressed {
		size += fmt.Sprintf(", %.2f of the size of the data", r.SizeRatio)
	} else if r.Keys > 0 {
		size += fmt.Sprintf(", %.1f bytes a key beyond the data", ratio(r.FileBytes-r.KeyBytes-r.ValueBytes, r.Keys))
	}
	field("file", "%s", size)

	regions := make([]bar, len(r.Regions))
	for i, part := range r.Regions {
		regions[i] = bar{label: part.Name, count: part.Bytes}
	}
	if r.Shards <= chartedShards {
		chart(&b, "Where the bytes go", regions)
	}
	if r.static != nil {
		chart(&b, "Buckets by number of keys", bars(r.BucketSizes))
	}
	if r.table != nil {
		chart(&b, fmt.Sprintf("Keys by probe length (mean %.2f; theory expects %.2f at this load)",
			r.MeanProbes, r.ExpectedMeanProbes), bars(r.ProbeLengths))
	}
	chart(&b, "Records by size in bytes", bars(r.RecordSizes))
	return b.String()
}

func (t *table) growth() string {
	if t.Grow {
		return "grows"
	}
	return "fixed"
}

func (t *table) state() string {
	state := "unclean"
	if t.Clean {
		state = "clean"
	}
	switch {
	case t.WriterActive:
		state += "; a writer has it open"
	case !t.Clean:
		state += "; the next writer will recover it"
	}
	return state
}

func ratio(a, b int64) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}
