package tablefile

import (
	"errors"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// OpenLocked opens and locks a table.
func OpenLocked(at file.Place, staticSize format.StaticSize) (*file.File, error) {
	for {
		f, _, err := format.Open(at.OpenWritable, at.Name(), format.Table, staticSize)
		if err != nil {
			return nil, err
		}
		// The lock may be free only because its holder has moved to a new file.
		replaced := false
		if err = f.Lock(); errors.Is(err, file.ErrLocked) {
			err = errs.Named(at.Name(), errLockedBy(err))
		} else if err == nil {
			replaced, err = f.Replaced()
		}
		if err == nil && !replaced {
			return f, nil
		}
		if err = errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
}

// errLockedBy turns an error that matches file.ErrLocked into one that matches
// ErrLocked, and keeps what it says of the holder.
func errLockedBy(err error) error {
	if cause := errors.Unwrap(err); errors.Unwrap(cause) != nil {
		return foreignLockError{cause}
	}
	return errs.ErrLocked
}

type foreignLockError struct{ cause error }

func (e foreignLockError) Error() string { return "table is " + e.cause.Error() }
func (foreignLockError) Unwrap() error   { return errs.ErrLocked }

// WarnReaders makes those who follow a table look out for its replacement, as
// its own writer does before a rename. If the rename fails, the warning stays until
// the next write, since the epoch of a clean table has no other way to go up.
func WarnReaders(f *file.File) error {
	if size, err := f.Size(); err != nil || size < SlotsOffset {
		return err
	}
	m, err := f.Map(SlotsOffset)
	if err != nil {
		return err
	}
	v := mapped.View{Path: f.Name(), Data: m.Bytes()}
	return errors.Join(v.Guarded(func() error { boardOf(v.Data).WarnOfMove(); return nil }), m.Close())
}
