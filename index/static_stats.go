package index

func (v *staticView) stats(s *Stats) error {
	detail := &StaticStats{Scheme: schemes[v.Scheme], Partitions: int64(v.Partitions), CellBytes: v.cell.Width}
	*s = Stats{
		Kind: KindStatic, FormatVersion: formatVersion, Hash: v.Preamble.family(), Seed: v.Preamble.Seed,
		Slots: int64(v.Slots), FileBytes: int64(v.size), Regions: v.regions(), Static: detail,
	}
	if err := v.check(v.directory, v.cells); err != nil {
		return err
	}
	var slot uint64
	var e Entry
	sizes := make([]uint8, v.Buckets) // bounded by the file, which has a byte for each
	for next := v.scan(&slot); ; {
		more, err := next(&e)
		if err != nil {
			return err
		} else if !more {
			break
		}
		s.addRecord(e.Key, e.Value)
		if _, c := v.cellAt(slot); v.cell.IsPointer(c) {
			detail.OverflowKeys++
		}
		if b := v.route(e.Key, v.hasher.sum(e.Key)).bucket; b < v.Buckets {
			sizes[b]++
		}
	}
	var draws, occupied float64
	for b, size := range sizes {
		detail.BucketSizes = tally(detail.BucketSizes, int(size))
		if size > 0 {
			draws += float64(v.data[v.buckets+uint64(b)*v.bucketSize]) + 1
			occupied++
		}
	}
	if occupied > 0 {
		detail.MeanDraws = draws / occupied
		detail.BitsPerKey = 8 * float64(v.Partitions*partitionSize+v.Buckets*v.bucketSize) / float64(s.Keys)
	}
	return nil
}
