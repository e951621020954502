package index

import (
	"errors"
	"fmt"

	"github.com/hashidx/hashidx/file"
)

// Open opens an index of either kind for reading. It needs no write access and
// changes nothing, and a table may have a writer meanwhile.
func Open(path string, opts *Options) (Reader, error) {
	o, err := opts.resolve()
	if err != nil {
		return nil, err
	}
	f, kind, err := openFile(file.Place.Open, file.At(path), "")
	if err != nil {
		return nil, err
	}
	// Each case returns a plain nil, not a nil pointer inside an interface.
	if kind == KindStatic {
		s, err := newStatic(f, o)
		if err != nil {
			return nil, err
		}
		return s, nil
	}
	t, err := newTableReader(f, o)
	if err != nil {
		return nil, err
	}
	return t, nil
}

// openFile opens a file and checks that it is an index, of the wanted kind if
// one is given.
func openFile(open func(file.Place) (*file.File, error), at file.Place, want Kind) (*file.File, Kind, error) {
	path := at.Name()
	f, err := open(at)
	if errors.Is(err, file.ErrNotRegular) {
		err = named(path, fmt.Errorf("%w: it is a directory or a special file", ErrNotIndex))
	}
	if err != nil {
		return nil, "", err
	}
	var kind Kind
	size, err := f.Size()
	if err == nil {
		kind, _, err = identify(f, size, path)
	}
	if err == nil && want != "" {
		err = checkKind(path, kind, want)
	}
	if err != nil {
		return nil, "", errors.Join(err, f.Close())
	}
	return f, kind, nil
}

func checkKind(path string, kind, want Kind) error {
	switch kind {
	case want:
		return nil
	case KindStatic:
		return named(path, fmt.Errorf("%w: it is a static index, and this needs a table", ErrKind))
	}
	return named(path, fmt.Errorf("%w: it is a table, and this needs a static index", ErrKind))
}
