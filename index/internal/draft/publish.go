package draft

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Publish makes a finished temporary file durable and moves it to its path,
// over whatever is there. It closes f.
func Publish(f *file.File) (err error) {
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.Sync(); err != nil {
		return err
	}
	if file.ReplacesOpenFiles {
		err = takePath(f, 3)
	} else {
		err = f.Publish() // a writer makes the rename itself fail
	}
	if err != nil {
		return err
	}
	return f.SyncDir()
}

// takePath renames f into place. It keeps writers away from a table that it
// replaces: what they wrote would go to a file without a name.
func takePath(f *file.File, tries int) error {
	old, err := tablefile.OpenLocked(f.Place(), nil)
	switch {
	case err == nil:
		if err = tablefile.WarnReaders(old); err == nil {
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
