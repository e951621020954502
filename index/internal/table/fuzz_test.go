package table

import (
	"errors"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
)

// fuzzedTable assembles a table from its parts, with every checksum made right
// before the given length of log.
func fuzzedTable(first, body []byte, sealed uint16) []byte {
	data := append(make([]byte, boardOffset), body...)
	copy(data[:format.HeaderSize], first)
	h := format.Decode[header]((*format.RawHeader)(data))
	for range 2 {
		block, at := h.block()
		copy(data[at:], block)
		h.Sequence++
	}
	if h.Capacity > uint64(len(data)) || h.logOffset() > uint64(len(data)) {
		return data
	}
	log := record.Log{Bytes: data[h.logOffset():]}
	for offset := uint64(0); offset < uint64(sealed); {
		b, shape := log.At(offset, false)
		if shape.Op == 0 {
			break
		}
		record.Seal(b, h.Salt, offset)
		offset += uint64(shape.Size)
	}
	return data
}

func FuzzTable(f *testing.F) {
	SkipSyncs(f)
	seedTables(f)
	path, dst := TempPath(f), TempPath(f)
	table, err := create(path, &Options{Capacity: 12})
	Must(f, err)
	PutAll(f, table, Numbered(10))
	var b batch
	b.Delete([]byte("3"))
	b.Put([]byte("4"), []byte("four"))
	Must(f, table.Apply(b.records, b.count))
	unclean := ReadFile(f, path)
	Must(f, table.Close())
	clean := ReadFile(f, path)
	f.Add(unclean[:format.HeaderSize], unclean[boardOffset:len(clean)+20], uint16(1000))
	f.Add(clean[blockSize:][:format.HeaderSize], clean[boardOffset:], uint16(1000))

	f.Fuzz(func(t *testing.T, first, body []byte, sealed uint16) {
		WriteFile(t, path, fuzzedTable(first, body, sealed))
		if _, err := salvage(Background, path, dst); err == nil {
			r, err := open(dst, readOnly)
			Must(t, err)
			Must(t, errors.Join(r.Verify(Background), r.Close()))
		}
		for _, opts := range []*Options{{ReadOnly: true, SkipChecksums: true}, nil} {
			table, err := open(path, opts)
			if err != nil {
				continue
			}
			if table.Verify(Background) == nil { // then it must be consistent
				want, err := Contents(table)
				Must(t, err)
				Expect(t, table, want)
			}
			_ = table.Put([]byte("new"), nil)
			_, _ = table.Delete([]byte("5"))
			_ = table.Apply(b.records, b.count)
			_ = table.Compact(Background)
			Exercise(table, Numbered(12).Keys())
		}
	})
}
