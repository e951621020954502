package static

import (
	"bytes"
	"testing"

	"github.com/hashidx/hashidx/index/internal/blocks"
	"github.com/hashidx/hashidx/index/internal/cell"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/report"
)

func TestSalvageLosesOnlyTheDamagedBlock(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *options) {
		if opts.Compress {
			t.Skip("a record also needs its shared value; see TestSalvageOfACompressedFile")
		}
		Salvager{
			Build:   func(p Pairs) string { return buildFile(t, p, opts) },
			Extents: func(path string, p Pairs) map[string]report.Region { return extents(t, path, p) },
			Salvage: func(src, dst string) report.Salvage {
				result, err := salvage(t.Context(), src, dst)
				Must(t, err)
				return result
			},
			ExpectFile: func(path string, want Pairs) { expectFile(t, path, want) },
		}.LosesOnlyTheDamagedBlock(t)
	})
}

// extents returns the bytes of the file that hold each key's record.
func extents(t *testing.T, path string, p Pairs) map[string]report.Region {
	r, where := openReader(t, path), map[string]report.Region{}
	for key := range p {
		var at, size uint64
		v := r.current.Load()
		if h := v.hasher.Sum([]byte(key)); v.Packed {
			start, to, err := v.buckets().locate([]byte(key), h)
			Must(t, err)
			_, _, end, err := v.buckets().record(start, to)
			Must(t, err)
			at, size = start, end-start
		} else {
			route, err := v.cells().route([]byte(key), h)
			Must(t, err)
			at, size = v.CellAt(route.slot), uint64(v.Cell.Width)
			if c := v.Data[at:][:size]; v.Cell.IsPointer(c) {
				at = v.At.Overflow + cell.Pointer(c)
				size = v.Cell.OverflowSize(v.Data[at:])
			}
		}
		where[key] = report.Region{Offset: int64(at), Bytes: int64(size)}
	}
	Must(t, r.Close())
	return where
}

// With its resume point gone too, the block after a lost one is reported as lost.
func TestSalvageWithoutResumePoints(t *testing.T) {
	want := Ragged(100, 1)
	data := ReadFile(t, buildFile(t, want, nil))
	l := layoutOf(data)
	data[l.At.Resume]++
	data[l.At.Records+2*blocks.Size]++
	dst := TempPath(t)
	result, err := salvage(t.Context(), WriteFile(t, TempPath(t), data), dst)
	Must(t, err)
	var lost int64
	for _, r := range result.Lost {
		lost += r.Bytes
	}
	if result.Keys == 0 || lost != int64(l.RecordBytes-2*blocks.Size) {
		t.Errorf("got %+v, of %d bytes", result, l.RecordBytes)
	}
	got, err := Contents(openReader(t, dst))
	Must(t, err)
	for key, value := range got {
		if want[key] != value {
			t.Errorf("%q has %q", key, value)
		}
	}
}

func TestSalvageRestoresTheChecksumsOrRefuses(t *testing.T) {
	want := Uniform(2000)
	good := ReadFile(t, buildFile(t, want, nil))
	l := layoutOf(good)
	block := l.At.Records/blocks.Size + 1
	first, second, records := format.HeaderSize+l.Body.SumOffset(block), l.Body.To+l.Body.SumOffset(block), block*blocks.Size
	for name, c := range map[string]struct {
		damage      []uint64
		cut         uint64
		lost, fails bool
	}{
		"both copies in one place":       {damage: []uint64{first, second}},
		"the first copy, and no second":  {damage: []uint64{first}, cut: l.Size - l.Body.To},
		"both copies and another block":  {damage: []uint64{first - 4, second + 4, records}, lost: true},
		"both copies and a block of one": {damage: []uint64{first, second + 4, records}, lost: true},
		"both copies and their block":    {damage: []uint64{first, second + 1, records}, fails: true},
	} {
		data := bytes.Clone(good[:l.Size-c.cut])
		for _, at := range c.damage {
			data[at]++
		}
		result, err := salvage(t.Context(), WriteFile(t, TempPath(t), data), TempPath(t))
		if c.fails {
			WantErr(t, err, errs.ErrCorrupt)
		} else if missing := len(want) - int(result.Keys); err != nil || (missing > 0) != c.lost || missing > blocks.Size/12+2 {
			t.Errorf("%s: got %+v, %v", name, result, err)
		}
	}
}
