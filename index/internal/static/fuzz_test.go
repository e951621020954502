package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"testing"

	"github.com/hashidx/hashidx/index/internal/record"
)

// resealStatic returns a copy of data with every checksum made right, so that a
// change reaches the code behind them.
func resealStatic(data []byte) []byte {
	if data = bytes.Clone(data); len(data) < headerSize {
		return data
	}
	raw := (*rawHeader)(data)
	raw.seal()
	l, ok := newStaticLayout(decodeHeader[staticHeader](raw))
	if !ok || l.size > 1<<20 {
		return data
	}
	data = append(data, make([]byte, l.size)...)[:l.size]
	sums := data[headerSize:l.directory]
	for block, end := l.blocks(); block < end; block++ {
		from, to := l.blockRange(block)
		binary.LittleEndian.PutUint32(sums[l.sumOffset(block):], checksum(data[from:to]))
	}
	l.ChecksumsCRC = checksum(sums)
	header := encodeHeader(l.staticHeader)
	copy(data, header[:])
	copy(data[l.bodyEnd:], append(bytes.Clone(sums), header[:]...))
	return data
}

func FuzzStatic(f *testing.F) {
	skipSyncs(f)
	forcePacked(f)
	keys := append(numbered(12).keys(), append(uniform(12).keys(), ragged(12, 6).keys()...)...)
	for _, p := range []pairs{nil, numbered(12), uniform(12), ragged(12, 6)} {
		for _, opts := range staticVariants {
			f.Add(readFile(f, buildFile(f, p, &opts)), uint16(0))
		}
	}
	f.Add(readFile(f, buildFile(f, ragged(30, 1), nil)), uint16(4000)) // several blocks
	alwaysPack = false                                                 // salvage may choose
	src, dst := tempPath(f), tempPath(f)
	f.Fuzz(func(t *testing.T, data []byte, cut uint16) {
		data = resealStatic(data)
		if cut > 0 {
			data = data[:len(data)-min(int(cut), len(data))]
			if report, err := Salvage(background, writeFile(t, src, data), dst); err == nil && report.Kind == KindStatic {
				r, err := Open(dst, nil)
				must(t, err)
				must(t, errors.Join(r.Verify(background), r.Close()))
			}
		}
		s, err := FromBytes(data, nil)
		if err != nil {
			return
		}
		if s.Verify(background) == nil { // then it must be consistent
			want, err := contents(s)
			must(t, err)
			expect(t, s, want)
		}
		exercise(s, keys)
	})
}

// fuzzedTable assembles a table from its parts, with every checksum made right
// before the given length of log.
func fuzzedTable(header, body []byte, sealed uint16) []byte {
	data := append(make([]byte, boardOffset), body...)
	copy(data[:headerSize], header)
	h := decodeHeader[tableHeader]((*rawHeader)(data))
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
	skipSyncs(f)
	seedTables(f)
	path, dst := tempPath(f), tempPath(f)
	table, err := Create(path, &Options{Capacity: 12})
	must(f, err)
	putAll(f, table, numbered(10))
	var b Batch
	b.Delete([]byte("3"))
	b.Put([]byte("4"), []byte("four"))
	must(f, table.Apply(&b))
	unclean := readFile(f, path)
	must(f, table.Close())
	clean := readFile(f, path)
	f.Add(unclean[:headerSize], unclean[boardOffset:len(clean)+20], uint16(1000))
	f.Add(clean[blockSize:][:headerSize], clean[boardOffset:], uint16(1000))

	f.Fuzz(func(t *testing.T, header, body []byte, sealed uint16) {
		writeFile(t, path, fuzzedTable(header, body, sealed))
		if _, err := Salvage(background, path, dst); err == nil {
			r, err := Open(dst, nil)
			must(t, err)
			must(t, errors.Join(r.Verify(background), r.Close()))
		}
		for _, opts := range []*Options{{ReadOnly: true, SkipChecksums: true}, nil} {
			table, err := OpenTable(path, opts)
			if err != nil {
				continue
			}
			if table.Verify(background) == nil { // then it must be consistent
				want, err := contents(table)
				must(t, err)
				expect(t, table, want)
			}
			_ = table.Put([]byte("new"), nil)
			_, _ = table.Delete([]byte("5"))
			_ = table.Apply(&b)
			_ = table.Compact(background)
			exercise(table, numbered(12).keys())
		}
	})
}
