package table

import (
	"errors"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Windows can neither replace nor shorten a file that is open or mapped. All that
// follows from that is in this file. There, no pin may be held while a caller's code
// runs, since that code may make the table grow. So values are copied, and snapshots are detached.

// View implements index.Reader.
func (t *reader) View(key []byte, fn func(value []byte) error) (found bool, err error) {
	if fn == nil {
		return t.Has(key)
	}
	if file.ReplacesOpenFiles {
		return t.find(key, new(tablefile.Moment), func(r record.Record) error { return fn(r.Value()) })
	}
	value, found, err := t.Get(key)
	if found {
		err = fn(value)
	}
	return found, err
}

// GetMany implements index.Reader.
func (t *reader) GetMany(keys [][]byte, fn func(i int, value []byte) error) error {
	var now tablefile.Moment
	if file.ReplacesOpenFiles {
		return t.getMany(keys, &now, fn)
	}
	for base := 0; base == 0 || base < len(keys); base += quick.GroupSize {
		var values [quick.GroupSize][]byte
		err := t.getMany(keys[base:min(base+quick.GroupSize, len(keys))], &now, func(i int, value []byte) error {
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

// cutLog ends the file at an offset in the log, where the system allows.
func cutLog(v *tablefile.View, at uint64) error {
	if err := v.File.Truncate(int64(v.LogOffset + at)); file.ReplacesOpenFiles {
		return err
	}
	return nil
}

// rename puts f in the place of the writer's file. If that must be closed first, reads
// through this handle wait.
func (c *core) rename(f *file.File) error {
	old := c.editor.View
	if file.ReplacesOpenFiles {
		old.Board.WarnOfMove()
		err := f.Publish()
		if err != nil {
			old.Board.CancelMove()
		}
		return err
	}
	epoch := old.Board.Epoch()
	err := old.Retire()
	for _, pins := range c.mapped {
		for !pins.Freed() {
			time.Sleep(time.Millisecond)
		}
	}
	if err = errors.Join(err, old.File.Close()); err == nil {
		if err = f.Publish(); err == nil {
			return nil
		}
	}
	if resumeErr := c.resume(f.Place(), epoch); resumeErr != nil {
		c.current.Store(nil) // there is nothing left to read from
		c.state = closed
		c.cause.Store(new(errors.Join(err, resumeErr, errs.ErrClosed)))
		return c.failure()
	}
	return err
}

// resume takes the old file back, unless another writer has had it meanwhile.
func (c *core) resume(at file.Place, epoch uint64) error {
	f, err := tablefile.OpenLocked(at, nil)
	if err != nil {
		return err
	}
	v, err := tablefile.Map(f, c.editor.Header, c.opts.Mapping)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	if h, _ := tablefile.ReadHeader(f, at.Name()); h.Salt != v.Header.Salt || v.Board.Epoch() != epoch {
		err = errs.Named(at.Name(), errs.ErrLocked)
	} else {
		err = f.Announce()
	}
	if err != nil {
		return errors.Join(err, v.Unmap(), f.Close())
	}
	c.editor.Use(v)
	c.show()
	v.Board.Alert()
	return nil
}
