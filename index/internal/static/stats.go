package static

import (
	"cmp"
	"fmt"
	"math"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
)

// Stats are the figures that only a static index has.
type Stats struct {
	Scheme                   Scheme
	Packed, Compressed       bool
	CellBytes                int
	Partitions, OverflowKeys int64
	BitsPerKey, MeanDraws    float64
	BucketSizes              []int64
}

func (v *view) stats(s *report.Stats[Stats]) error {
	s.Preamble, s.Slots, s.FileBytes, s.Regions = v.Preamble, int64(v.Slots), int64(v.size), v.regions()
	s.Detail = Stats{Scheme: v.Scheme, Packed: v.Packed, Compressed: v.compressed(), Partitions: int64(v.Partitions), CellBytes: v.cell.Width}
	detail := &s.Detail
	if err := v.check(v.directory, min(v.records, v.bodyEnd)); err != nil {
		return err
	}
	if v.reader != nil && v.Buckets > math.MaxInt32 { // a false size could ask for any amount
		return errs.Named(v.Path, fmt.Errorf("%w: %d buckets to count in a file that is not mapped", errs.ErrTooLarge, v.Buckets))
	}
	var p place
	var e mapped.Entry
	sizes := make([]uint8, v.Buckets) // bounded by the file, which has a byte for each
	for next := v.scan(&p); ; {
		more, err := next(&e)
		if err != nil {
			return err
		} else if !more {
			break
		}
		if s.AddRecord(e.Key, e.Value); !v.Packed {
			r, err := v.route(e.Key, v.hasher.Sum(e.Key))
			if err != nil {
				return err
			}
			if p.bucket = r.bucket; p.outside {
				detail.OverflowKeys++
			}
		}
		if p.bucket < v.Buckets {
			sizes[p.bucket]++
		}
	}
	return v.bucketStats(detail, sizes, s.Keys)
}

func (v *view) bucketStats(detail *Stats, sizes []uint8, keys int64) error {
	var draws, occupied float64
	hashBytes := v.filter - v.directory + v.resume - v.buckets
	for b, size := range sizes {
		if detail.BucketSizes = report.Tally(detail.BucketSizes, int(size)); size == 0 {
			continue
		}
		pilot, headSize, err := v.pilotOf(uint64(b))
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
func (v *view) pilotOf(bucket uint64) (pilot uint8, headSize int, err error) {
	if v.Packed {
		_, _, head, err := v.bucket(bucket)
		if head == nil {
			return 0, 0, cmp.Or(err, v.errChanged())
		}
		return head.Pilot(), len(head), nil
	}
	b, err := v.bytes(v.buckets+bucket*v.bucketSize, 1)
	if err != nil {
		return 0, 0, err
	}
	return b[0], 0, nil
}
