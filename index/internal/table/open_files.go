package table

import (
	"errors"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/quick"
)

// Windows can neither replace nor shorten a file that is open or mapped. All that
// follows from that is in this file. There, no pin may be held while a caller's code
// runs, since that code may make the table grow.

// View implements index.Reader.
func (t *reader) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	if file.ReplacesOpenFiles || fn == nil {
		return t.viewPinned(key, fn)
	}
	value, found, err := t.Get(key)
	if found {
		err = fn(value)
	}
	return found, err
}

// GetMany implements index.Reader.
func (t *reader) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	if file.ReplacesOpenFiles {
		return t.getMany(keys, fn)
	}
	for base := 0; base == 0 || base < len(keys); base += quick.GroupSize {
		var values [quick.GroupSize][]byte
		err := t.getMany(keys[base:min(base+quick.GroupSize, len(keys))], func(i int, value []byte) error {
			values[i] = append([]byte{}, value...)
			return nil
		})
		for i := 0; i < quick.GroupSize && err == nil; i++ {
			if values[i] != nil {
				err = fn(base+i, values[i])
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// hold keeps the records of a snapshot readable until release: by its pin, or a copy instead.
func (s *snapshot) hold() error {
	if file.ReplacesOpenFiles {
		return nil
	}
	memory, err := file.Memory(int64(s.end) + 1)
	if err != nil {
		return errs.Named(s.view.Path, err)
	}
	s.copied = memory
	if err := s.view.Guarded(func() error { copy(memory.Bytes(), s.keyMap.log.Bytes[:s.end]); return nil }); err != nil {
		return err
	}
	s.keyMap.log.Bytes = memory.Bytes()
	s.longer.close()
	s.view.Pins.Release(s.pin)
	s.pin = nil
	return nil
}

// cutLog ends the file at an offset in the log, where the system allows.
func (v *view) cutLog(at uint64) error {
	if err := v.file.Truncate(int64(v.logOffset + at)); file.ReplacesOpenFiles {
		return err
	}
	return nil
}

func renameIntoPlace(f *file.File) error {
	if file.ReplacesOpenFiles {
		return takePath(f, 3)
	}
	return f.Publish() // a writer makes the rename itself fail
}

// rename puts f in the place of the writer's file. If that must be closed first, reads
// through this handle wait.
func (w *writer) rename(f *file.File) error {
	if file.ReplacesOpenFiles {
		return w.renameOverReaders(f)
	}
	old := w.view
	epoch := old.board.epoch().Load()
	err := old.retire()
	for _, pins := range w.mapped {
		for !pins.Freed() {
			time.Sleep(time.Millisecond)
		}
	}
	if err = errors.Join(err, old.file.Close()); err == nil {
		if err = f.Publish(); err == nil {
			return nil
		}
	}
	if resumeErr := w.resume(f.Place(), epoch); resumeErr != nil {
		w.reader.current.Store(nil) // there is nothing left to read from
		w.lost = errors.Join(err, resumeErr, errs.ErrClosed)
		return w.lost
	}
	return err
}

// resume takes the old file back, unless another writer has had it meanwhile.
func (w *writer) resume(at file.Place, epoch uint64) error {
	path := at.Name()
	f, err := lockTable(at, nil)
	if err != nil {
		return err
	}
	v, err := mapFile(f, w.header, w.reader.opts)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	if h, _ := readHeader(f, path); h.Salt != w.header.Salt || v.board.epoch().Load() != epoch {
		err = errs.Named(path, errs.ErrLocked)
	} else {
		err = f.Announce()
	}
	if err != nil {
		return errors.Join(err, v.free(), f.Close())
	}
	v.live, w.reader.file = true, f
	w.setView(v)
	v.board.epoch().Bump()
	return nil
}
