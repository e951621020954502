package shard

import (
	"github.com/hashidx/hashidx/index"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

var (
	families = [...]index.HashFamily{format.XXH64: index.HashXXH64, format.Universal: index.HashUniversal}
	schemes  = [...]index.Scheme{staticfile.Compact: index.SchemeCompact, staticfile.FKS: index.SchemeFKS}
)

// Stats implements [index.Reader], and sums over the shards. Regions has one for each
// shard, under its name, as if the files lay end to end. The hash, seed, scheme and layout
// may differ between shards, and are those of the shard with the most keys.
func (s *Set) Stats() (index.Stats, error) {
	detail := new(index.StaticStats)
	sum := index.Stats{Kind: index.KindStatic, Static: detail}
	mostKeys := int64(-1)
	err := s.inner().Stats(func(name string, one *report.Stats[static.Stats]) {
		d := &one.Detail
		if one.Keys > mostKeys {
			mostKeys, sum.Hash, sum.Seed = one.Keys, families[one.Family], one.Seed
			detail.Scheme, detail.Packed, detail.Compressed, detail.CellBytes = schemes[d.Scheme], d.Packed, d.Compressed, d.CellBytes
		}
		sum.FormatVersion = max(sum.FormatVersion, int(one.Version))
		sum.Regions = append(sum.Regions, index.Region{Name: name, Offset: sum.FileBytes, Bytes: one.FileBytes})
		sum.Keys += one.Keys
		sum.Slots += one.Slots
		sum.KeyBytes += one.KeyBytes
		sum.ValueBytes += one.ValueBytes
		sum.FileBytes += one.FileBytes
		sum.RecordSizes = addCounts(sum.RecordSizes, one.RecordSizes)
		detail.Partitions += d.Partitions
		detail.OverflowKeys += d.OverflowKeys
		detail.BucketSizes = addCounts(detail.BucketSizes, d.BucketSizes)
		detail.BitsPerKey += d.BitsPerKey * float64(one.Keys)
		detail.MeanDraws += d.MeanDraws * occupied(d.BucketSizes)
	})
	if err != nil {
		return index.Stats{}, err
	}
	if sum.Keys > 0 {
		detail.BitsPerKey /= float64(sum.Keys)
		detail.MeanDraws /= occupied(detail.BucketSizes)
	}
	return sum, nil
}

func addCounts(sum, counts []int64) []int64 {
	sum = append(sum, make([]int64, max(len(counts)-len(sum), 0))...)
	for i, count := range counts {
		sum[i] += count
	}
	return sum
}

// occupied counts the buckets that have keys.
func occupied(bucketSizes []int64) (buckets float64) {
	for _, count := range bucketSizes[min(1, len(bucketSizes)):] {
		buckets += float64(count)
	}
	return buckets
}
