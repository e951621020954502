package table

import (
	"errors"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

// fuzzedTable assembles a table from its parts, with every checksum made right
// before the given length of log.
func fuzzedTable(first, body []byte, sealed uint16) []byte {
	data := append(make([]byte, boardOffset), body...)
	copy(data[:format.HeaderSize], first)
	h := format.Decode[tablefile.Header]((*format.RawHeader)(data))
	for range 2 {
		block, at := h.Block()
		copy(data[at:], block)
		h.Sequence++
	}
	if h.Capacity > uint64(len(data)) || h.LogOffset() > uint64(len(data)) {
		return data
	}
	log := record.Log{Bytes: data[h.LogOffset():]}
	for offset := uint64(0); offset < uint64(sealed); {
		r := log.At(offset, false)
		if r.Op == record.None {
			break
		}
		record.Seal(r.Bytes, h.Salt, offset)
		offset += r.Size()
	}
	return data
}

func FuzzTable(f *testing.F) {
	skipSyncs(f)
	seedTables(f)
	now := time.Unix(1_800_000_000, 0)
	Override(f, &rig.system.Now, func() time.Time { return now })
	path, dst := TempPath(f), TempPath(f)
	table, err := create(path, &config{Capacity: 12})
	Must(f, err)
	PutAll(f, table, Numbered(10))
	var b batch
	b.Delete([]byte("3"))
	b.Put([]byte("4"), []byte("four"))
	b.PutUntil([]byte("6"), []byte("for an hour"), record.DeadlineAt(now.Add(time.Hour)))
	b.PutUntil([]byte("7"), nil, record.DeadlineAt(now))
	Must(f, table.apply(b))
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
		for _, opts := range []*config{{ReadOnly: true, SkipChecksums: true}, nil} {
			table, err := open(path, opts)
			if err != nil {
				continue
			}
			if table.Verify(Background) == nil { // then it must be consistent
				want, err := itemsOf(table)
				Must(t, err)
				expectItems(t, table, want)
			}
			_ = table.Put([]byte("new"), nil)
			_, _ = table.Delete([]byte("5"))
			_ = table.apply(b)
			_, _ = table.SetDeadline([]byte("6"), record.Never)
			_, _ = table.DeleteFunc(Background, odd)
			_ = table.Compact(Background)
			Exercise(table, Numbered(12).Keys())
		}
	})
}
