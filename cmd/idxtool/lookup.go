package main

import "github.com/hashidx/hashidx/index"

const (
	lookupKeys  = 1024
	lookupBytes = 256 << 10
)

// A lookup gathers questions, so that GetMany can overlap them, and answers each
// in the order asked. An error drops the questions that are still open.
type lookup struct {
	index index.Reader
	// answer gets the entry that was asked, and the value of its key in the index.
	answer func(asked index.Entry, value []byte, found bool) error

	data         []byte // holds the keys and the values
	keys, values [][]byte
}

// ask copies e. The answer may wait until flush.
func (l *lookup) ask(e index.Entry) error {
	l.keys, l.values = append(l.keys, l.keep(e.Key)), append(l.values, l.keep(e.Value))
	if len(l.keys) < lookupKeys && len(l.data) < lookupBytes {
		return nil
	}
	return l.flush()
}

func (l *lookup) keep(data []byte) []byte {
	l.data = append(l.data, data...)
	return l.data[len(l.data)-len(data):]
}

// flush answers all that has been asked.
func (l *lookup) flush() error {
	keys, values, next := l.keys, l.values, 0
	l.data, l.keys, l.values = l.data[:0], keys[:0], values[:0]
	absentUpTo := func(end int) (err error) {
		for ; next < end && err == nil; next++ {
			err = l.answer(index.Entry{Key: keys[next], Value: values[next]}, nil, false)
		}
		return err
	}
	err := l.index.GetMany(keys, func(i int, value []byte) error {
		if err := absentUpTo(i); err != nil {
			return err
		}
		next++
		return l.answer(index.Entry{Key: keys[i], Value: values[i]}, value, true)
	})
	if err != nil {
		return err
	}
	return absentUpTo(len(keys))
}
