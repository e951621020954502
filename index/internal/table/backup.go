package table

import (
	"context"

	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Backup writes a compacted copy of the table as it is at one moment.
func (t *reader) Backup(ctx context.Context, path string) error {
	return t.export(ctx, path, func(s *tablefile.Snapshot) error {
		return draft.Write(t.opts.at(path), s.View.Header.Settings(), s.Source(ctx))
	})
}

// Export hands write the pairs as they are at one moment, to be stored at path.
func (t *reader) Export(ctx context.Context, path string, write func(mapped.Source) error) error {
	return t.export(ctx, path, func(s *tablefile.Snapshot) error {
		return write(func(add func(key, value []byte) error) error {
			return s.Source(ctx)(func(r record.Record) error { return add(r.Key(), r.Value()) })
		})
	})
}

func (t *reader) export(ctx context.Context, path string, write func(*tablefile.Snapshot) error) error {
	err := t.use(func(v *tablefile.View) error { return t.current.Confirm(v, draft.CheckDistinct(v.File, path)) })
	if err != nil {
		return err
	}
	s, err := t.snapshot(ctx)
	if err != nil {
		return err
	}
	defer s.Release()
	return write(s)
}
