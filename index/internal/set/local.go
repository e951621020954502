package set

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// localStore is a manifest in the file system.
type localStore struct {
	file.Place
	opts static.Options
}

// OpenLocal opens the set whose manifest is at path.
func OpenLocal(path string, opts static.Options) (*Set, error) {
	place, err := file.Anchor(path)
	if err != nil {
		return nil, err
	}
	s, err := Open(context.Background(), &localStore{place, opts})
	if err == nil && opts.Access == mapped.Preload {
		if err := s.openShards(); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, err
}

func (l *localStore) Manifest(ctx context.Context) (*Manifest, Folder, error) {
	if err := ctx.Err(); err != nil {
		return nil, nil, err
	}
	f, err := l.Open()
	if errors.Is(err, file.ErrNotRegular) {
		err = errs.Named(l.Name(), fmt.Errorf("%w: it is a directory or a special file", errs.ErrNotIndex))
	}
	if err != nil {
		return nil, nil, err
	}
	m, err := readManifest(f)
	if err := errors.Join(err, f.Close()); err != nil {
		return nil, nil, err
	}
	// The path is free of symlinks, so the shards stay this manifest's if a link moves on.
	folder := &localFolder{filepath.Dir(f.Path()), l.opts}
	folder.opts.Access = l.opts.Access.For(m.info().FileBytes) // the shards share the memory
	return m, folder, nil
}

func readManifest(f *file.File) (*Manifest, error) {
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	start, err := io.ReadAll(io.NewSectionReader(f, 0, magicBytes))
	if err == nil {
		err = CheckStart(f.Name(), start, size)
	}
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	n, err := f.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return ParseManifest(f.Name(), data[:n])
}

type localFolder struct {
	dir  string
	opts static.Options
}

func (l *localFolder) Path(name string) string { return filepath.Join(l.dir, filepath.FromSlash(name)) }

func (l *localFolder) Open(_ context.Context, name string, into *static.Index) error {
	if !filepath.IsLocal(name) { // such as NUL, on Windows
		return &fs.PathError{Op: "open", Path: name, Err: fs.ErrInvalid}
	}
	return mapShard(l.Path(name), l.opts, into)
}

func (l *localFolder) Medium() Medium {
	if l.opts.Access == mapped.Random {
		return Disk
	}
	return Memory
}

func mapShard(path string, opts static.Options, into *static.Index) error {
	f, _, err := format.Open(file.At(path).Open, path, format.Static, staticfile.Size)
	if err != nil {
		return err
	}
	return into.OpenDetached(f, opts)
}
