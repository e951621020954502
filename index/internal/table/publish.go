package table

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
)

// Publish makes a finished temporary file durable and moves it to its path,
// over whatever is there. It closes f.
func Publish(f *file.File) (err error) {
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.Sync(); err != nil {
		return err
	}
	if err := renameIntoPlace(f); err != nil {
		return err
	}
	return f.SyncDir()
}

// takePath renames f into place. It keeps writers away from a table that it
// replaces: what they wrote would go to a file without a name.
func takePath(f *file.File, tries int) error {
	old, err := lockTable(f.Place(), nil)
	switch {
	case err == nil:
		if err = warnReaders(old); err == nil {
			err = f.Publish()
		}
		return errors.Join(err, old.Close())
	case errors.Is(err, fs.ErrNotExist):
		if err = f.PublishNew(); errors.Is(err, fs.ErrExist) {
			if tries > 1 {
				return takePath(f, tries-1) // someone has just created it
			}
		} else if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrPermission) {
			return err
		}
		// A symlink to nothing has come, or this file system has only the plain rename.
	case errors.Is(err, errs.ErrNotIndex), errors.Is(err, errs.ErrKind):
	case errors.Is(err, errs.ErrCorrupt), errors.Is(err, errs.ErrVersion), errors.Is(err, fs.ErrPermission):
		if err := checkNoWriter(f.Place()); err != nil {
			return err
		}
	default:
		return err
	}
	return f.Publish()
}

// warnReaders makes those who follow a table look out for its replacement, as
// its own writer does before a rename. If the rename fails, the warning stays until
// the next write, since the epoch of a clean table has no other way to go up.
func warnReaders(f *file.File) error {
	if size, err := f.Size(); err != nil || size < slotsOffset {
		return err
	}
	m, err := f.Map(slotsOffset)
	if err != nil {
		return err
	}
	v := mapped.View{Path: f.Name(), Data: m.Bytes()}
	return errors.Join(v.Guarded(func() error { boardOf(v.Data).warnOfMove(); return nil }), m.Close())
}

// CheckPublishable returns the error that would await a file written for a place, as far
// as that can be told beforehand.
func CheckPublishable(at file.Place) error {
	if err := checkNoWriter(at); err != nil {
		return err
	}
	trial, err := at.CreateTemp()
	if err != nil {
		return err
	}
	return trial.Close()
}

// checkNoWriter returns ErrLocked if a writer is seen to have a file.
func checkNoWriter(at file.Place) error {
	f, err := at.Open()
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return nil
	} else if err != nil {
		return err
	}
	live, err := f.Announced()
	if live { // which on any other file is some other program's lock
		size, _ := f.Size() // without it, the start of the file decides
		if _, _, kindErr := format.Identify(f, size, "", format.Table, nil); !errors.Is(kindErr, errs.ErrKind) && !errors.Is(kindErr, errs.ErrNotIndex) {
			err = errs.Named(at.Name(), errs.ErrLocked)
		}
	}
	return errors.Join(err, f.Close())
}

// lockTable opens and locks a table.
func lockTable(at file.Place, staticSize format.StaticSize) (*file.File, error) {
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

// CheckDistinct refuses to write a copy over its own source.
func CheckDistinct(source *file.File, path string) error {
	f, err := file.Open(path)
	if err != nil {
		return nil // writing will report whatever matters
	}
	if f.Same(source) {
		err = fmt.Errorf("%s is the source itself; choose another path", path)
	}
	return errors.Join(err, f.Close())
}
