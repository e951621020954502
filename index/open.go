package index

import (
	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/staticfile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// Open opens an index of either kind for reading. It needs no write access and
// changes nothing. It can open a table that another handle or process is writing.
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
		f, kind, err = format.Open(intercept.With(file.At(path), intercept.Of(o)).Open, path, want, staticfile.Size)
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
