package index

import (
	"context"
	"errors"

	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/intercept"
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
// of the same kind, which replaces whatever is at dst. It never changes src. If src
// is a static index with parts of two builds, as after a copy that stopped halfway,
// only records of one build are kept.
//
// It fails with [ErrCorrupt] if no copy of the header is intact, or if the checksums
// of a static index cannot be restored. It fails with [ErrLocked] if src is a table
// that is open for writing.
func Salvage(ctx context.Context, src, dst string) (_ SalvageReport, err error) {
	system := intercept.FromContext(ctx)
	f, kind, _, err := openFile(src, new(intercept.With(Options{}, system)), format.AnyKind)
	if err != nil {
		return SalvageReport{}, err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := draft.CheckDistinct(f, dst); err != nil {
		return SalvageReport{}, err
	}
	m, err := mapped.Whole(f)
	if err != nil {
		return SalvageReport{}, err
	}
	defer func() { err = errors.Join(err, m.Close()) }()

	var result report.Salvage
	if kind == format.Table {
		err = draft.Salvage(ctx, f, m, dst, &result)
	} else {
		err = static.Salvage(ctx, mapped.NewView(src, m.Bytes()), &result, func(h staticfile.Header, records mapped.Source) error {
			// The version too, so that whoever could read the source can read the copy.
			opts := BuildOptions{
				Scheme: schemes[h.Scheme], Compress: h.Compressed(), Hash: families[h.Family], Seed: h.Seed,
				FormatVersion: int(h.Version), OnDuplicate: DuplicateFirst,
			}
			return build(ctx, dst, new(intercept.With(opts, system)), records)
		})
	}
	return SalvageReport{kinds[kind], result.Keys, regionsFrom(result.Lost)}, err
}
