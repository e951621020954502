package workload

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unsafe"
)

// List is a sequence of byte strings laid end to end. It holds no pointers, so
// C can read it and the garbage collector need not.
type List struct {
	Data []byte
	Ends []uint32 // string i runs from Ends[i] to Ends[i+1]
}

func (l *List) add(s []byte) {
	if l.Ends == nil {
		l.Ends = []uint32{0}
	}
	l.Data = append(l.Data, s...)
	l.Ends = append(l.Ends, uint32(len(l.Data)))
}

func (l *List) at(i int) []byte { return l.Data[l.Ends[i]:l.Ends[i+1]] }

// Records are keys and values in turn.
type Records struct{ List }

// Add appends a record.
func (r *Records) Add(key, value []byte) {
	r.add(key)
	r.add(value)
}

// Len returns the number of records.
func (r *Records) Len() int { return len(r.Ends) / 2 }

// At returns record i.
func (r *Records) At(i int) (key, value []byte) { return r.at(2 * i), r.at(2*i + 1) }

// Pick returns a copy of the records at the given positions, in that order.
func (r *Records) Pick(positions []int) *Records {
	picked := new(Records)
	for _, i := range positions {
		picked.Add(r.At(i))
	}
	return picked
}

// Sorted returns a copy in the order of the keys.
func (r *Records) Sorted() *Records {
	// Most comparisons end at the prefix, and so miss no cache.
	type entry struct {
		prefix   uint64
		position int
	}
	entries := make([]entry, r.Len())
	for i := range entries {
		var prefix [8]byte
		copy(prefix[:], r.at(2*i))
		entries[i] = entry{binary.BigEndian.Uint64(prefix[:]), i}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		switch {
		case a.prefix < b.prefix:
			return -1
		case a.prefix > b.prefix:
			return 1
		}
		return bytes.Compare(r.at(2*a.position), r.at(2*b.position))
	})
	positions := make([]int, len(entries))
	for i, e := range entries {
		positions[i] = e.position
	}
	return r.Pick(positions)
}

// Queries are keys laid out in the order in which they are looked up.
type Queries struct {
	List          // for loops in C
	Keys [][]byte // the same bytes, for loops in Go
	Want uint64   // the Fold of the values that should be found
}

// Queries returns a query for each record.
func (r *Records) Queries() *Queries {
	q := &Queries{Keys: make([][]byte, r.Len())}
	for i := range q.Keys {
		key, value := r.At(i)
		q.add(key)
		q.Want = Fold(q.Want, value)
	}
	for i := range q.Keys {
		q.Keys[i] = q.at(i)
	}
	return q
}

// Fold adds a value to a running check of the answers. The result depends on
// every byte, on the length and on the order of the values; it is zero when
// nothing was found.
//
// It stands in for a comparison because memcmp and bytes.Equal differ in cost,
// while this and its twin in native/store.hh inline to the same few
// instructions. It uses unsafe to shed the bounds checks that C does not have.
func Fold(sum uint64, value []byte) uint64 {
	p, n := unsafe.Pointer(unsafe.SliceData(value)), len(value)
	sum = sum*3 + uint64(n) + 1
	i := 0
	for ; i+8 <= n; i += 8 {
		sum += *(*uint64)(unsafe.Add(p, i))
	}
	for ; i < n; i++ {
		sum += uint64(*(*byte)(unsafe.Add(p, i)))
	}
	return sum
}
