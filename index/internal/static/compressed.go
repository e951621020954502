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

func (h *header) compressed() bool { return h.TokenBits != 0 }

// table returns the tokens, checked. A lookup may need any, so all are checked at once.
func (v *view) table() (tokens.Table, error) {
	if table := v.checkedTokens.Load(); table != nil {
		return *table, nil
	}
	b, err := v.bytes(v.tokens, v.shared-v.tokens)
	if err = cmp.Or(err, v.check(v.tokens, v.shared)); err != nil {
		return nil, err
	}
	table := tokens.Table(b)
	v.checkedTokens.Store(&table)
	return table, nil
}

// holdsKey reports whether a stored key is key.
func (v *view) holdsKey(stored, key []byte) (bool, error) {
	if !v.compressed() {
		return string(stored) == string(key), nil
	}
	table, err := v.table()
	if err != nil {
		return false, err
	}
	equal, ok := table.Equal(stored, key)
	if !ok {
		return false, v.errUndecodable()
	}
	return equal, nil
}

func (v *view) errUndecodable() error {
	return errs.Corrupt(v.Path, v.nameRange(v.tokens, v.overflow), v.tokens, v.overflow-v.tokens, "a key or a value cannot be decoded")
}

// unshare returns the field that a stored value stands for.
func (v *view) unshare(field []byte) ([]byte, error) {
	offset, ok := tokens.SharedNumber(field)
	if !ok {
		return field, nil
	}
	at, end := v.shared+min(offset, v.SharedBytes), v.shared+v.SharedBytes
	if v.source == nil && v.checkedBlocks.has(at/blockSize) { // item for a short value, without the calls
		if size := uint64(v.Data[at]); size < 0x80 && size < end-at {
			return v.Data[at+1:][:size], nil
		}
	}
	b, err := v.item(at, end, sharedSize)
	if b == nil {
		return nil, cmp.Or(err, v.errUndecodable())
	}
	_, n := binary.Uvarint(b)
	return b[max(n, 0):], nil
}

func sharedSize(start []byte) uint64 {
	if size, n := binary.Uvarint(start); n > 0 && size <= maxValueSize+1 {
		return uint64(n) + size
	}
	return 0
}

// decode is like [tokens.Table.Decode], for a stored value.
func (v *view) decode(dst, field []byte, limit int) (int, error) {
	table, err := v.table()
	if err == nil {
		field, err = v.unshare(field)
	}
	if err != nil {
		return 0, err
	}
	n, ok := table.Decode(dst, field, limit)
	if !ok {
		return 0, v.errUndecodable()
	}
	return n, nil
}

// appendValue appends what a stored value holds.
func (v *view) appendValue(dst, stored []byte) ([]byte, error) {
	if !v.compressed() {
		return append(dst, stored...), nil
	}
	return v.appendDecoded(dst, stored, maxValueSize)
}

func (v *view) appendDecoded(dst, field []byte, limit int) ([]byte, error) {
	n, err := v.decode(dst[len(dst):cap(dst)], field, limit)
	if n > cap(dst)-len(dst) {
		// Not append, which could ask for a quarter more than the limit.
		dst = append(make([]byte, 0, len(dst)+max(n, min(2*cap(dst), 1<<20))), dst...)
		n, err = v.decode(dst[len(dst):cap(dst)], field, n)
	}
	return dst[:len(dst)+n], err
}

// decodeEntry replaces the fields of e with what they hold, in buf.
func (v *view) decodeEntry(e *mapped.Entry, buf *[]byte) (err error) {
	if _, shared := tokens.SharedNumber(e.Key); shared {
		return v.errUndecodable()
	}
	if *buf, err = v.appendDecoded((*buf)[:0], e.Key, maxKeySize); err != nil {
		return err
	}
	keyLen := len(*buf)
	*buf, err = v.appendDecoded(*buf, e.Value, maxValueSize)
	e.Key, e.Value = (*buf)[:keyLen:keyLen], (*buf)[keyLen:]
	return err
}

// buffers hold decoded values while callbacks run.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

type buffer struct{ bytes []byte }

// borrow returns nil unless values must be decoded.
func (v *view) borrow() *buffer {
	if !v.compressed() {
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
func (v *view) lend(b *buffer, stored []byte) (value []byte, err error) {
	if value = stored; b != nil {
		b.bytes, err = v.appendDecoded(slices.Grow(b.bytes[:0], 256), stored, maxValueSize)
		value = b.bytes
	}
	if v.changed() {
		err = v.errChanged()
	}
	return slices.Clip(value), err
}
