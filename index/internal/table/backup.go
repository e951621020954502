package index

import (
	"context"

	"github.com/hashidx/hashidx/file"
)

// Backup writes a compacted copy of the table as it is at one moment, replacing
// whatever is at path. Writes go on meanwhile, and a read-only handle will do.
func (t *Table) Backup(ctx context.Context, path string) error {
	return t.export(ctx, path, func(s *snapshot) error {
		h := &s.view.header
		return writeTable(file.At(path), newTableHeader(h.Preamble.family(), 0, h.Capacity, h.AutoGrow), s.source(ctx))
	})
}

// Freeze is like Backup, but builds a static index.
func (t *Table) Freeze(ctx context.Context, path string, opts *BuildOptions) error {
	return t.export(ctx, path, func(s *snapshot) error { return build(ctx, path, opts, s.source(ctx)) })
}

func (t *Table) export(ctx context.Context, path string, write func(*snapshot) error) error {
	err := t.use(func(v *tableView) error { return t.confirm(v, checkDistinct(v.file, path)) })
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
