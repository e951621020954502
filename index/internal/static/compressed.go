package static

import (
	"cmp"
	"encoding/binary"
	"slices"
	"sync"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/tokens"
)

// A compressed file is a packed one whose keys and values are fields of package tokens.
// The field of a value that many keys have lies in the shared values, after its length.

const maxKeySize, maxValueSize = 1<<16 - 1, 1 << 30

// decoder turns stored keys and values into the user's. In a plain file they are the same.
type decoder struct{ *body }

func (b *body) decoder() decoder { return decoder{b} }

// table returns the tokens, checked. A lookup may need any, so all are checked at once.
func (d decoder) table() (tokens.Table, error) {
	if table := d.checkedTokens.Load(); table != nil {
		return *table, nil
	}
	data, err := d.bytes(d.At.Tokens, d.At.Shared-d.At.Tokens)
	if err = cmp.Or(err, d.check(d.At.Tokens, d.At.Shared)); err != nil {
		return nil, err
	}
	table := tokens.Table(data)
	d.checkedTokens.Store(&table)
	return table, nil
}

// holdsKey reports whether a stored key is key.
func (d decoder) holdsKey(stored, key []byte) (bool, error) {
	if !d.Compressed() {
		return string(stored) == string(key), nil
	}
	table, err := d.table()
	if err != nil {
		return false, err
	}
	equal, ok := table.Equal(stored, key)
	if !ok {
		return false, d.errUndecodable()
	}
	return equal, nil
}

func (d decoder) errUndecodable() error {
	return errs.Corrupt(d.Path, d.NameRange(d.At.Tokens, d.At.Overflow), d.At.Tokens, d.At.Overflow-d.At.Tokens, "a key or a value cannot be decoded")
}

// unshare returns the field that a stored value stands for.
func (d decoder) unshare(field []byte) ([]byte, error) {
	offset, ok := tokens.SharedNumber(field)
	if !ok {
		return field, nil
	}
	at, end := d.At.Shared+min(offset, d.SharedBytes), d.At.Shared+d.SharedBytes
	data, err := d.item(at, end, sharedSize)
	if data == nil {
		return nil, cmp.Or(err, d.errUndecodable())
	}
	_, n := binary.Uvarint(data)
	return data[max(n, 0):], nil
}

func sharedSize(start []byte) uint64 {
	if size, n := binary.Uvarint(start); n > 0 && size <= maxValueSize+1 {
		return uint64(n) + size
	}
	return 0
}

// decode is like [tokens.Table.Decode], for a stored value.
func (d decoder) decode(dst, field []byte, limit int) (int, error) {
	table, err := d.table()
	if err == nil {
		field, err = d.unshare(field)
	}
	if err != nil {
		return 0, err
	}
	n, ok := table.Decode(dst, field, limit)
	if !ok {
		return 0, d.errUndecodable()
	}
	return n, nil
}

// appendValue appends what a stored value holds.
func (d decoder) appendValue(dst, stored []byte) ([]byte, error) {
	if !d.Compressed() {
		return append(dst, stored...), nil
	}
	return d.appendDecoded(dst, stored, maxValueSize)
}

func (d decoder) appendDecoded(dst, field []byte, limit int) ([]byte, error) {
	n, err := d.decode(dst[len(dst):cap(dst)], field, limit)
	if n > cap(dst)-len(dst) {
		// Not append, which could ask for a quarter more than the limit.
		dst = append(make([]byte, 0, len(dst)+max(n, min(2*cap(dst), 1<<20))), dst...)
		n, err = d.decode(dst[len(dst):cap(dst)], field, n)
	}
	return dst[:len(dst)+n], err
}

// entry replaces the fields of e with what they hold, in buf.
func (d decoder) entry(e *mapped.Entry, buf *[]byte) (err error) {
	if _, shared := tokens.SharedNumber(e.Key); shared {
		return d.errUndecodable()
	}
	if *buf, err = d.appendDecoded((*buf)[:0], e.Key, maxKeySize); err != nil {
		return err
	}
	keyLen := len(*buf)
	*buf, err = d.appendDecoded(*buf, e.Value, maxValueSize)
	e.Key, e.Value = (*buf)[:keyLen:keyLen], (*buf)[keyLen:]
	return err
}

// buffers hold decoded values while callbacks run.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

type buffer struct{ bytes []byte }

// borrow returns nil unless values must be decoded.
func (d decoder) borrow() *buffer {
	if !d.Compressed() {
		return nil
	}
	return buffers.Get().(*buffer)
}

func (b *buffer) release() {
	if b != nil && cap(b.bytes) <= 1<<20 {
		buffers.Put(b)
	}
}

// lend returns what a stored value holds, for a callback, unless the file has changed.
func (d decoder) lend(b *buffer, stored []byte) (value []byte, err error) {
	if value = stored; b != nil {
		b.bytes, err = d.appendDecoded(slices.Grow(b.bytes[:0], 256), stored, maxValueSize)
		value = b.bytes
	}
	if d.changed() {
		err = d.errChanged()
	}
	return slices.Clip(value), err
}
