package index

import "cmp"

func (v *staticView) stats(s *Stats) error {
	detail := &StaticStats{Scheme: schemes[v.Scheme], Packed: v.Packed, Partitions: int64(v.Partitions), CellBytes: v.cell.Width}
	*s = Stats{
		Kind: KindStatic, FormatVersion: int(v.Preamble.Version), Hash: v.Preamble.family(), Seed: v.Preamble.Seed,
		Slots: int64(v.Slots), FileBytes: int64(v.size), Regions: v.regions(), Static: detail,
	}
	if err := v.check(v.directory, min(v.records, v.bodyEnd)); err != nil {
		return err
	}
	var p place
	var e Entry
	sizes := make([]uint8, v.Buckets) // bounded by the file, which has a byte for each
	for next := v.scan(&p); ; {
		more, err := next(&e)
		if err != nil {
			return err
		} else if !more {
			break
		}
		if s.addRecord(e.Key, e.Value); !v.Packed {
			if _, c := v.cellAt(p.slot); v.cell.IsPointer(c) {
				detail.OverflowKeys++
			}
			p.bucket = v.route(e.Key, v.hasher.sum(e.Key)).bucket
		}
		if p.bucket < v.Buckets {
			sizes[p.bucket]++
		}
	}
	return v.bucketStats(detail, sizes, s.Keys)
}

func (v *staticView) bucketStats(detail *StaticStats, sizes []uint8, keys int64) error {
	var draws, occupied float64
	hashBytes := v.filter - v.directory + v.resume - v.buckets
	for b, size := range sizes {
		if detail.BucketSizes = tally(detail.BucketSizes, int(size)); size == 0 {
			continue
		}
		pilot := v.data[v.buckets+uint64(b)*v.bucketSize]
		if v.Packed {
			_, _, head, err := v.bucket(uint64(b))
			if head == nil {
				return cmp.Or(err, v.errChanged())
			}
			pilot, hashBytes = head.Pilot(), hashBytes+uint64(len(head))
		}
		draws += float64(pilot) + 1
		occupied++
	}
	if occupied > 0 {
		detail.MeanDraws, detail.BitsPerKey = draws/occupied, 8*float64(hashBytes)/float64(keys)
	}
	return nil
}
