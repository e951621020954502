package main

import (
	"math/bits"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/hashidx/hashidx/bench/internal/workload"
	"github.com/hashidx/hashidx/hash"
)

// The floors map our own files, so that size and page cache are the same.
var (
	goMap       = &engine{id: "map", name: "Go map", open: openMap}
	staticFloor = &engine{id: "floor", name: "the floor", borrows: static, open: openFloor}
	tableFloor  = &engine{id: "floor", name: "the floor", borrows: table, open: openFloor}
	floors      = map[*engine]*engine{static: staticFloor, table: tableFloor}
)

type mapStore map[string][]byte

// openMap points the map into the records. Each value then lies beside its
// key, which saves the map a cache miss over separate allocations.
func openMap(src source) (store, error) {
	m := make(mapStore, src.records.Len())
	for i := range src.records.Len() {
		key, value := src.records.At(i)
		m[unsafe.String(unsafe.SliceData(key), len(key))] = value
	}
	return m, nil
}

func (m mapStore) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf := newBuffer()
	for _, key := range q.Keys {
		if value, found := m[string(key)]; found {
			sum = workload.Fold(sum, append(buf, value...))
		}
	}
	return sum, nil
}

func (m mapStore) Chain(q *workload.Queries) (uint64, error) {
	return getFunc(func(dst, key []byte) ([]byte, bool, error) {
		value, found := m[string(key)]
		return append(dst, value...), found, nil
	}).Chain(q)
}

func (mapStore) Close() error { return nil }

// A floor does the least that a lookup must: it hashes the key and copies a
// record of the mean size from the place that the hash picks. Its answers mean
// nothing.
type floor struct {
	data              []byte
	hash              *hash.Hybrid
	places            uint64
	width, valueWidth uint64
}

func openFloor(src source) (store, error) {
	data, err := mapFile(src.path)
	if err != nil {
		return nil, err
	}
	n, valueBytes := src.records.Len(), 0
	for i := range n {
		_, value := src.records.At(i)
		valueBytes += len(value)
	}
	width := len(src.records.Data) / n
	return &floor{data, hash.NewHybrid(0), uint64(len(data) / width), uint64(width), uint64(valueBytes / n)}, nil
}

func (f *floor) Lookup(q *workload.Queries) (sum uint64, err error) {
	buf := newBuffer()
	for _, key := range q.Keys {
		sum = workload.Fold(sum, append(buf, f.record(f.hash.Sum(key))...)[:f.valueWidth])
	}
	return sum, nil
}

func (f *floor) Chain(q *workload.Queries) (uint64, error) {
	return getFunc(func(dst, key []byte) ([]byte, bool, error) {
		return append(dst, f.record(f.hash.Sum(key))...)[:f.valueWidth], true, nil
	}).Chain(q)
}

func (f *floor) record(h uint64) []byte {
	place, _ := bits.Mul64(h, f.places)
	return f.data[place*f.width : (place+1)*f.width]
}

func (f *floor) Close() error { return unix.Munmap(f.data) }

func mapFile(path string) (data []byte, err error) {
	err = withFile(path, func(f *os.File, size int64) error {
		data, err = unix.Mmap(int(f.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_SHARED)
		return err
	})
	return data, err
}
