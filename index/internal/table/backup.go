package table

import (
	"context"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Backup writes a compacted copy of the table as it is at one moment.
func (t *Table) Backup(ctx context.Context, path string) error {
	return t.export(ctx, path, func(s *snapshot) error {
		h := &s.view.header
		return writeTable(file.At(path), newHeader(h.Family, 0, h.Capacity, h.AutoGrow), s.source(ctx))
	})
}

// Export hands write the records as they are at one moment, to be stored at path.
func (t *Table) Export(ctx context.Context, path string, write func(mapped.Source) error) error {
	return t.export(ctx, path, func(s *snapshot) error { return write(s.source(ctx)) })
}

func (t *Table) export(ctx context.Context, path string, write func(*snapshot) error) error {
	err := t.use(func(v *view) error { return t.confirm(v, CheckDistinct(v.file, path)) })
	if err != nil {
		return err
	}
	s, err := t.snapshot(ctx)
	if err != nil {
		return err
	}
	defer s.release()
	return write(s)
}
