package static

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/staticfile"
)

// resealStatic returns a copy of data with every checksum made right, so that a
// change reaches the code behind them.
func resealStatic(data []byte) []byte {
	if data = bytes.Clone(data); len(data) < format.HeaderSize {
		return data
	}
	raw := (*format.RawHeader)(data)
	raw.Seal()
	l, ok := staticfile.NewLayout(format.Decode[staticfile.Header](raw))
	if !ok || l.Size > 1<<20 {
		return data
	}
	data = append(data, make([]byte, l.Size)...)[:l.Size]
	sums := data[format.HeaderSize:l.At.Directory]
	for block, end := l.Body.Blocks(); block < end; block++ {
		from, to := l.Body.Range(block)
		binary.LittleEndian.PutUint32(sums[l.Body.SumOffset(block):], format.Checksum(data[from:to]))
	}
	l.ChecksumsCRC = format.Checksum(sums)
	sealed := format.Encode(l.Header)
	copy(data, sealed[:])
	copy(data[l.Body.To:], append(bytes.Clone(sums), sealed[:]...))
	return data
}

func FuzzStatic(f *testing.F) {
	keys := append(Numbered(12).Keys(), append(Uniform(12).Keys(), Ragged(12, 6).Keys()...)...)
	for _, p := range []Pairs{nil, Numbered(12), Uniform(12), Ragged(12, 6)} {
		for _, opts := range staticVariants {
			f.Add(ReadFile(f, buildFile(f, p, &opts)), uint16(0))
		}
	}
	f.Add(ReadFile(f, buildFile(f, Ragged(30, 1), alwaysPack)), uint16(4000)) // several blocks
	f.Add(ReadFile(f, buildFile(f, Catalogue(200), &options{Compress: true, AlwaysPack: true})), uint16(0))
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
		if unmapped := new(Index); unmapped.OpenReaderAt(t.Context(), bytes.NewReader(data), int64(len(data)), Options{CacheBytes: 64 << 10}) == nil {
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
