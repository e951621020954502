package index

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/file"
)

// SalvageReport says what [Salvage] kept and lost.
type SalvageReport struct {
	Kind Kind
	Keys int64 // in the new file
	// Lost lists the ranges of the source whose records could not be trusted. If
	// a table has any, a key that was overwritten or deleted there comes back
	// with the value that it had before.
	Lost []Region
}

// Salvage copies every record of src that can still be trusted into a new index
// of the same kind, which replaces whatever is at dst. It never changes src. It
// fails if no copy of the header is intact, and with [ErrLocked] if src is a table
// that is open for writing.
func Salvage(ctx context.Context, src, dst string) (report SalvageReport, err error) {
	f, kind, err := openFile(file.Place.Open, file.At(src), "")
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := checkDistinct(f, dst); err != nil {
		return report, err
	}
	m, err := mapWhole(f)
	if err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, m.Close()) }()

	report.Kind = kind
	if kind == KindStatic {
		err = salvageStatic(ctx, newView(src, m.Bytes()), dst, &report)
	} else {
		err = salvageTable(ctx, f, m, dst, &report)
	}
	return report, err
}

// lose adds a range to the report, joining it to the last if they touch.
func (r *SalvageReport) lose(region string, from, to uint64) {
	if n := len(r.Lost); n > 0 {
		if last := &r.Lost[n-1]; last.Name == region && last.Offset+last.Bytes == int64(from) {
			last.Bytes += int64(to - from)
			return
		}
	}
	r.Lost = append(r.Lost, Region{region, int64(from), int64(to - from)})
}
