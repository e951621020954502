package index

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/hashidx/hashidx/file"
)

// publish makes a finished temporary file durable and moves it to its path,
// over whatever is there. It closes f.
func publish(f *file.File) (err error) {
	defer func() { err = errors.Join(err, f.Close()) }()
	if err := f.Sync(); err != nil {
		return err
	}
	if err := takePath(f); err != nil {
		return err
	}
	return f.SyncDir()
}

// takePath renames f into place. It keeps writers away from a table that it
// replaces: what they wrote would go to a file without a name.
func takePath(f *file.File) error {
	if !file.ReplacesOpenFiles {
		return f.Publish() // a writer makes the rename itself fail
	}
	old, err := lockTable(f.Place())
	switch {
	case err == nil:
		if err = warnReaders(old); err == nil {
			err = f.Publish()
		}
		return errors.Join(err, old.Close())
	case errors.Is(err, fs.ErrNotExist):
		if err = f.PublishNew(); errors.Is(err, fs.ErrExist) {
			return takePath(f) // someone has just created it
		} else if !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, fs.ErrPermission) {
			return err
		}
		// This file system has only the plain rename.
	case errors.Is(err, ErrNotIndex), errors.Is(err, ErrKind):
	case errors.Is(err, ErrCorrupt), errors.Is(err, ErrVersion), errors.Is(err, fs.ErrPermission):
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
	v := view{path: f.Name(), data: m.Bytes()}
	return errors.Join(v.guarded(func() error { boardOf(v.data).warnOfMove(); return nil }), m.Close())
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
	if live {
		err = named(at.Name(), ErrLocked)
	}
	return errors.Join(err, f.Close())
}

// lockTable opens and locks a table.
func lockTable(at file.Place) (*file.File, error) {
	for {
		f, _, err := openFile(file.Place.OpenWritable, at, KindTable)
		if err != nil {
			return nil, err
		}
		// The lock may be free only because its holder has moved to a new file.
		replaced := false
		if err = f.Lock(); errors.Is(err, file.ErrLocked) {
			err = named(at.Name(), errLockedBy(err))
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

// checkDistinct refuses to write a copy over its own source.
func checkDistinct(source *file.File, path string) error {
	f, err := file.Open(path)
	if err != nil {
		return nil // writing will report whatever matters
	}
	if f.Same(source) {
		err = fmt.Errorf("%s is the source itself; choose another path", path)
	}
	return errors.Join(err, f.Close())
}
