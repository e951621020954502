package table

import (
	"slices"

	"github.com/hashidx/hashidx/index/internal/quick"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// Get implements index.Reader.
func (t *reader) Get(key []byte) (value []byte, found bool, err error) {
	return quick.Get(t.GetAppend(nil, key))
}

// GetAppend implements index.Reader.
func (t *reader) GetAppend(dst, key []byte) (value []byte, found bool, err error) {
	var now tablefile.Moment
	for v := t.current.Load(); v != nil; {
		n := v.QuickGet(dst, key, &now)
		switch {
		case n > cap(dst)-len(dst):
			dst = slices.Grow(dst, n)
			continue
		case n >= 0:
			return dst[:len(dst)+n], true, nil
		case n == quick.Miss:
			return dst, false, nil
		}
		break
	}
	return t.getAppend(dst, key, &now)
}

func (t *reader) getAppend(dst, key []byte, now *tablefile.Moment) (value []byte, found bool, err error) {
	value = dst
	found, err = t.find(key, now, func(r record.Record) error { value = append(dst, r.Value()...); return nil }) //nolint:gocritic // dst is the result if this faults
	return value, found && err == nil, err
}

// Has implements index.Reader.
func (t *reader) Has(key []byte) (bool, error) {
	var now tablefile.Moment
	if v := t.current.Load(); v != nil {
		n := v.QuickGet(nil, key, &now)
		if n != quick.Unsure {
			return n != quick.Miss, nil
		}
	}
	return t.find(key, &now, nil)
}

// Deadline returns the deadline of a key.
func (t *reader) Deadline(key []byte) (deadline record.Deadline, found bool, err error) {
	deadline = record.Never
	found, err = t.find(key, new(tablefile.Moment), func(r record.Record) error { deadline = r.Deadline(); return nil })
	return deadline, found && err == nil, err
}

// find is the general lookup. It calls fn, which may be nil, with the view pinned.
func (t *reader) find(key []byte, now *tablefile.Moment, fn func(record.Record) error) (found bool, err error) {
	err = t.use(func(v *tablefile.View) error {
		var m tablefile.Match
		if err := t.current.Confirm(v, v.Lookup(&m, key, v.Hasher.Sum(key))); err != nil || !v.Present(m.Record, now) {
			return err
		}
		if found = true; fn == nil {
			return nil
		}
		return fn(m.Record)
	})
	return found, err
}

// getMany starts again, on each new view, from the first key that is not yet answered.
func (t *reader) getMany(keys [][]byte, now *tablefile.Moment, fn func(int, []byte) error) error {
	m := tablefile.Many{Keys: keys, Now: now}
	return t.use(func(v *tablefile.View) error { return m.Run(v, &t.current, fn) })
}

// Len implements index.Reader.
func (t *reader) Len() int {
	var keys uint64
	err := t.use(func(v *tablefile.View) error {
		_, keys = v.Extent()
		return t.current.Confirm(v, nil)
	})
	if err != nil {
		return 0
	}
	return int(keys)
}
