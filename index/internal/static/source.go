package static

import (
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/hashidx/hashidx/index/internal/quick"
)

// A source serves the body of a file whose bytes are dear to come by: one that is not in
// memory, or not mapped at all. The plain code reads through bytes and item, and so
// knows the layout for every kind of storage.
type source interface {
	// read returns a range, checked. If it must wait for it, it takes the bytes up to
	// ahead along, since they are likely to be wanted next.
	read(from, to, ahead uint64) ([]byte, error)
	// has reports whether read is sure not to wait.
	has(from, to uint64) bool
	// fetch has many ranges on their way at once.
	fetch(spans []span) error
}

// span is a range of the file.
type span struct{ from, to uint64 }

const (
	mergeGap    = 16 << 10 // is cheaper to read than to ask twice
	longestRead = 1 << 20  // unless one record is longer
)

// mergeSpans sorts spans in place, and joins those that lie close.
func mergeSpans(spans []span) []span {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	merged := spans[:0]
	for _, s := range spans {
		if n := len(merged) - 1; n >= 0 && s.from <= merged[n].to+mergeGap && s.to <= merged[n].from+longestRead {
			merged[n].to = max(merged[n].to, s.to)
		} else {
			merged = append(merged, s)
		}
	}
	return merged
}

// bytes returns a range of the body. It may be unchecked until check has passed it.
func (v *view) bytes(from, size uint64) ([]byte, error) {
	if v.source != nil {
		return v.source.read(from, from+size, from+size)
	}
	return v.Data[from:][:size], nil
}

const (
	// longestLengths is the most that an item needs to tell its size: two uvarints.
	longestLengths = 2 * binary.MaxVarintLen64
	// usualItem is how much is worth fetching of an item whose size is not yet known.
	usualItem = 16 << 10
)

// item returns the checked head, record or shared value at an offset, given what its
// first bytes say of its size. It returns nil if that is 0, or reaches past end.
func (v *view) item(at, end uint64, sizeOf func(start []byte) uint64) (item []byte, err error) {
	if at >= end {
		return nil, nil
	}
	if to := min(at+longestLengths, end); v.source != nil {
		item, err = v.source.read(at, to, min(at+usualItem, end))
	} else {
		item = v.Data[at:to]
	}
	if err != nil {
		return nil, err
	}
	size := sizeOf(item)
	if size == 0 || size > end-at {
		return nil, v.check(at, at+1)
	}
	if err := v.check(at, at+size); err != nil {
		return nil, err
	}
	return v.bytes(at, size)
}

// withSource returns a view of the same file that reads through s.
func (v *view) withSource(s source) *view {
	other := &view{View: v.View, layout: v.layout, hasher: v.hasher, last: v.last, canary: v.canary, reader: v.reader, source: s}
	other.checkedTokens.Store(v.checkedTokens.Load())
	return other
}

// rehearsal is a source that waits for nothing, and notes what it would wait for.
type rehearsal struct {
	source
	asked  map[uint64]bool // blocks, in the rounds so far
	wanted []span
}

var errLater = errors.New("not fetched yet")

func (r *rehearsal) read(from, to, ahead uint64) ([]byte, error) {
	for block := from / blockSize; block*blockSize < to; block++ {
		if !r.asked[block] && !r.has(max(from, block*blockSize), min(to, (block+1)*blockSize)) {
			if to-from <= longestRehearsed {
				r.wanted = append(r.wanted, span{from, ahead})
			}
			return nil, errLater
		}
	}
	return r.source.read(from, to, ahead)
}

// longestRehearsed keeps one huge value from pushing the others out of a cache.
const longestRehearsed = 64 << 10

// getManyInRounds is GetMany for a source. In each round it takes every lookup as far as
// it goes without waiting, and then fetches together what they all need next.
func (v *view) getManyInRounds(keys [][]byte, batch int, fn func(int, []byte) error) (err error) {
	m := many{view: v, keys: keys, buf: v.borrow()}
	defer m.buf.release()
	if v.compressed() && len(keys) > 0 {
		_, err = v.table()
	}
	for base := 0; base < len(keys) && err == nil; base += batch {
		end := min(base+batch, len(keys))
		err = v.rehearse(keys[base:end])
		for i := uint(base); i < uint(end) && err == nil; i++ {
			m.hashes[i%quick.RingSize] = v.hasher.Sum(keys[i])
			err = m.answer(i, fn)
		}
	}
	return err
}

func (v *view) rehearse(keys [][]byte) error {
	r := &rehearsal{source: v.source, asked: map[uint64]bool{}}
	stage, waiting := v.withSource(r), slices.Clone(keys)
	for len(waiting) > 0 {
		waiting = slices.DeleteFunc(waiting, func(key []byte) bool {
			before := len(r.wanted)
			if value, found, _ := stage.find(key, v.hasher.Sum(key)); found && v.compressed() {
				_, _ = stage.unshare(value) // the lookup itself will meet any error again
			}
			return len(r.wanted) == before
		})
		for _, s := range r.wanted {
			for block := s.from / blockSize; block*blockSize < s.to; block++ {
				r.asked[block] = true
			}
		}
		if err := r.fetch(r.wanted); err != nil {
			return err
		}
		r.wanted = r.wanted[:0]
	}
	return nil
}
