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
	old, err := lockDestination(f.Name())
	if err != nil {
		return err
	}
	if old != nil {
		defer func() { err = errors.Join(err, old.Close()) }()
		if err := warnReaders(old); err != nil {
			return err
		}
	}
	if err := f.Publish(); err != nil {
		return err
	}
	return f.SyncDir()
}

// lockDestination keeps writers away from a table that is about to be replaced:
// what they wrote would go to a file without a name. It returns nil if there is
// nothing to lock.
func lockDestination(path string) (*file.File, error) {
	if !file.ReplacesOpenFiles {
		return nil, nil // a writer makes the rename itself fail
	}
	f, err := lockTable(path)
	switch {
	case errors.Is(err, ErrLocked):
		return nil, err
	case errors.Is(err, fs.ErrPermission):
		return nil, checkNoWriter(path)
	}
	return f, nil // any other error means that no writer could have opened it
}

// warnReaders makes those who follow a table look out for its replacement, as
// its own writer does before a rename.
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

func checkNoWriter(path string) error {
	f, err := file.Open(path)
	if err != nil {
		return nil
	}
	if live, _ := f.Announced(); live {
		err = named(path, ErrLocked)
	}
	return errors.Join(err, f.Close())
}

// lockTable opens and locks the table at path.
func lockTable(path string) (*file.File, error) {
	for {
		f, _, err := openFile(file.OpenWritable, path, KindTable)
		if err != nil {
			return nil, err
		}
		// The lock may be free only because its holder has moved to a new file.
		replaced := false
		if err = f.Lock(); errors.Is(err, file.ErrLocked) {
			err = named(path, ErrLocked)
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
