package index

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/static"
)

// Open opens an index of either kind for reading. It needs no write access and
// changes nothing, and a table may have a writer meanwhile.
func Open(path string, opts *Options) (Reader, error) {
	f, kind, o, err := openFile(path, opts, format.AnyKind)
	if err != nil {
		return nil, err
	}
	if kind == format.Static {
		s := new(Static)
		return opened[Reader](s, s.inner.OpenFile(f, o.forStatic()))
	}
	t := new(Table)
	return opened[Reader](t, t.inner.OpenReader(f, o.forTable()))
}

// openFile checks the options, and opens an index of the wanted kind for reading.
func openFile(path string, opts *Options, want format.Kind) (f *file.File, kind format.Kind, o Options, err error) {
	if o, err = opts.resolve(); err == nil {
		f, kind, err = format.Open(file.At(path).Open, path, want, static.Size)
	}
	return f, kind, o, err
}

// opened returns a handle, or else a plain nil with the error.
func opened[R Reader](r R, err error) (none R, _ error) {
	if err != nil {
		return none, err
	}
	return r, nil
}
