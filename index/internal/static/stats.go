package static

import (
	"cmp"

	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// Stats are the figures that only a static index has.
type Stats struct {
	Scheme                   staticfile.Scheme
	Packed, Compressed       bool
	CellBytes                int
	Partitions, OverflowKeys int64
	BitsPerKey, MeanDraws    float64
	BucketSizes              []int64
}

func gatherStats(b *body, s *report.Stats[Stats]) error {
	s.Preamble, s.Slots, s.FileBytes, s.Regions = b.Preamble, int64(b.Slots), int64(b.Size), b.Regions()
	s.Detail = Stats{Scheme: b.Scheme, Packed: b.Packed, Compressed: b.Compressed(), Partitions: int64(b.Partitions), CellBytes: b.Cell.Width}
	detail := &s.Detail
	if err := b.check(b.At.Directory, min(b.At.Records, b.Body.To)); err != nil {
		return err
	}
	if err := b.confirmBuckets(); err != nil {
		return err
	}
	var p place
	var e mapped.Entry
	sizes := make([]uint8, b.Buckets) // bounded by the file, which has a byte for each
	for next := b.scanPart(0, 1, &p); ; {
		more, err := next(&e)
		if err != nil {
			return err
		} else if !more {
			break
		}
		if s.AddRecord(e.Key, e.Value); !b.Packed {
			r, err := b.cells().route(e.Key, b.hasher.Sum(e.Key))
			if err != nil {
				return err
			}
			if p.bucket = r.bucket; p.outside {
				detail.OverflowKeys++
			}
		}
		if p.bucket < b.Buckets {
			sizes[p.bucket]++
		}
	}
	return bucketStats(b, detail, sizes, s.Keys)
}

func bucketStats(b *body, detail *Stats, sizes []uint8, keys int64) error {
	var draws, occupied float64
	hashBytes := b.At.Filter - b.At.Directory + b.At.Resume - b.At.Buckets
	for i, size := range sizes {
		if detail.BucketSizes = report.Tally(detail.BucketSizes, int(size)); size == 0 {
			continue
		}
		pilot, headSize, err := pilotOf(b, uint64(i))
		if err != nil {
			return err
		}
		hashBytes += uint64(headSize)
		draws += float64(pilot) + 1
		occupied++
	}
	if occupied > 0 {
		detail.MeanDraws, detail.BitsPerKey = draws/occupied, 8*float64(hashBytes)/float64(keys)
	}
	return nil
}

// pilotOf takes a bucket that has keys.
func pilotOf(b *body, bucket uint64) (pilot uint8, headSize int, err error) {
	if b.Packed {
		_, _, head, err := b.buckets().bucket(bucket)
		if head == nil {
			return 0, 0, cmp.Or(err, b.errChanged())
		}
		return head.Pilot(), len(head), nil
	}
	pilots, err := b.bytes(b.At.Buckets+bucket*b.BucketSize, 1)
	if err != nil {
		return 0, 0, err
	}
	return pilots[0], 0, nil
}
