package input

import (
	"time"

	"github.com/hashidx/hashidx/index"
)

// indexFormat is known by content, whatever --format says of the other inputs.
const indexFormat Format = "index"

// readIndex hands over the entries of an index, which have no lines.
func (p *parser) readIndex(r index.Reader, progress func(share float64)) error {
	p.summary.Format = indexFormat
	total := float64(max(r.Len(), 1))
	defer progress(1)
	return EachItem(r, func(key, value []byte, deadline time.Time) error {
		if p.summary.Rows%batchEntries == 0 {
			progress(float64(p.summary.Rows) / total)
		}
		p.deadline = deadlineAt(deadline)
		return p.emit(0, key, value)
	})
}

// EachItem calls fn for each entry of an index, with its deadline if it has one.
func EachItem(r index.Reader, fn func(key, value []byte, deadline time.Time) error) error {
	if t, ok := r.(*index.Table); ok {
		for item, err := range t.Items() {
			if err == nil {
				err = fn(item.Key, item.Value, item.Deadline)
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	for e, err := range r.All() {
		if err == nil {
			err = fn(e.Key, e.Value, time.Time{})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
