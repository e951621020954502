package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
)

// StaticSize returns the size of the static index that a header describes, or -1.
type StaticSize func(*RawHeader) int64

// Identify checks that a file is an index of the wanted kind, from the first of its
// header copies that is intact, and returns that copy. Both kinds have one at the
// start; the second is in the second block of a table and at the end of a static
// index, where it counts only if staticSize is given.
func Identify(r io.ReaderAt, size int64, path string, want Kind, staticSize StaticSize) (Kind, RawHeader, error) {
	var first RawHeader
	var readErr error // matters only if no other copy will do
	for i, offset := range [...]int64{0, BlockSize, max(size-HeaderSize, 0)} {
		raw, err := ReadHeader(r, offset)
		if readErr = cmp.Or(readErr, err); i == 0 {
			first = raw
		}
		if !raw.Intact() {
			continue
		}
		// A foreign file, such as an archive, may have an index inside it.
		kind, err := raw.Kind(path)
		if i == 0 || i == 1 && kind == Table || i == 2 && kind == Static && staticSize != nil && staticSize(&raw) == size {
			return kind, raw, cmp.Or(err, checkKind(path, kind, want))
		}
	}
	return AnyKind, first, cmp.Or(readErr, notAnIndex(path, size, &first))
}

func notAnIndex(path string, size int64, first *RawHeader) error {
	switch n := min(size, int64(len(Magic))); {
	case size == 0:
		return errs.Named(path, fmt.Errorf("%w: it is empty", errs.ErrNotIndex))
	case string(first[:n]) != Magic[:n]:
		return errs.Named(path, fmt.Errorf("%w: it starts with %q", errs.ErrNotIndex, first[:n]))
	case size < HeaderSize:
		return errs.CutShort(path, "header", uint64(size), HeaderSize)
	}
	return errs.Corrupt(path, "header", 0, HeaderSize, "checksum mismatch, and no copy is intact")
}

func checkKind(path string, kind, want Kind) error {
	if want == kind || want == AnyKind || kind == AnyKind {
		return nil
	}
	names := [...]string{Static: "a static index", Table: "a table"}
	return errs.Named(path, fmt.Errorf("%w: it is %s, and this needs %s", errs.ErrKind, names[kind], names[want]))
}

// Open opens a file and identifies it.
func Open(open func() (*file.File, error), path string, want Kind, staticSize StaticSize) (*file.File, Kind, error) {
	f, err := open()
	if errors.Is(err, file.ErrNotRegular) {
		err = errs.Named(path, fmt.Errorf("%w: it is a directory or a special file", errs.ErrNotIndex))
	}
	if err != nil {
		return nil, AnyKind, err
	}
	var kind Kind
	size, err := f.Size()
	if err == nil {
		kind, _, err = Identify(f, size, path, want, staticSize)
	}
	if err != nil {
		return nil, AnyKind, errors.Join(err, f.Close())
	}
	return f, kind, nil
}
