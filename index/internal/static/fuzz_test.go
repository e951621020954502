package static

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// resealStatic returns a copy of data with every checksum made right, so that a
// change reaches the code behind them.
func resealStatic(data []byte) []byte {
	if data = bytes.Clone(data); len(data) < format.HeaderSize {
		return data
	}
	raw := (*format.RawHeader)(data)
	raw.Seal()
	l, ok := newLayout(format.Decode[header](raw))
	if !ok || l.size > 1<<20 {
		return data
	}
	data = append(data, make([]byte, l.size)...)[:l.size]
	sums := data[format.HeaderSize:l.directory]
	for block, end := l.blocks(); block < end; block++ {
		from, to := l.blockRange(block)
		binary.LittleEndian.PutUint32(sums[l.sumOffset(block):], format.Checksum(data[from:to]))
	}
	l.ChecksumsCRC = format.Checksum(sums)
	sealed := format.Encode(l.header)
	copy(data, sealed[:])
	copy(data[l.bodyEnd:], append(bytes.Clone(sums), sealed[:]...))
	return data
}

func FuzzStatic(f *testing.F) {
	SkipSyncs(f)
	forcePacked(f)
	keys := append(Numbered(12).Keys(), append(Uniform(12).Keys(), Ragged(12, 6).Keys()...)...)
	for _, p := range []Pairs{nil, Numbered(12), Uniform(12), Ragged(12, 6)} {
		for _, opts := range staticVariants {
			f.Add(ReadFile(f, buildFile(f, p, &opts)), uint16(0))
		}
	}
	f.Add(ReadFile(f, buildFile(f, Ragged(30, 1), nil)), uint16(4000)) // several blocks
	f.Add(ReadFile(f, buildFile(f, Catalogue(200), compress)), uint16(0))
	AlwaysPack = false // salvage may choose
	src, dst := TempPath(f), TempPath(f)
	f.Fuzz(func(t *testing.T, data []byte, cut uint16) {
		data = resealStatic(data)
		if cut > 0 {
			data = data[:len(data)-min(int(cut), len(data))]
			if _, err := salvage(Background, WriteFile(t, src, data), dst); err == nil {
				r, err := open(dst)
				Must(t, err)
				Must(t, errors.Join(r.Verify(Background), r.Close()))
			}
		}
		if unmapped := new(Index); unmapped.OpenReaderAt(bytes.NewReader(data), int64(len(data)), Options{CacheBytes: 64 << 10}) == nil {
			Exercise(unmapped, keys)
		}
		s, err := fromBytes(data, nil)
		if err != nil {
			return
		}
		if s.Verify(Background) == nil { // then it must be consistent
			want, err := Contents(s)
			Must(t, err)
			Expect(t, s, want)
		}
		Exercise(s, keys)
	})
}
