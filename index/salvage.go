package index

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/table"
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
func Salvage(ctx context.Context, src, dst string) (_ SalvageReport, err error) {
	f, kind, _, err := openFile(src, nil, format.AnyKind)
	if err != nil {
		return SalvageReport{}, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := table.CheckDistinct(f, dst); err != nil {
		return SalvageReport{}, err
	}
	m, err := mapped.Whole(f)
	if err != nil {
		return SalvageReport{}, err
	}
	defer func() { err = errors.Join(err, m.Close()) }()

	var result report.Salvage
	if kind == format.Table {
		err = table.Salvage(ctx, f, m, dst, &result)
	} else {
		err = static.Salvage(ctx, mapped.NewView(src, m.Bytes()), &result, func(p format.Preamble, o static.BuildOptions, records mapped.Source) error {
			// The version too, so that whoever could read the source can read the copy.
			opts := BuildOptions{
				Scheme: schemes[o.Scheme], Compress: o.Compress, Hash: families[p.Family], Seed: p.Seed,
				FormatVersion: int(p.Version), OnDuplicate: DuplicateFirst,
			}
			return build(ctx, dst, &opts, records)
		})
	}
	return SalvageReport{kinds[kind], result.Keys, regionsFrom(result.Lost)}, err
}
