package static

import (
	"testing"

	"github.com/hashidx/hashidx/index/internal/cell"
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
			p, to, err := v.packedPlace([]byte(key), h)
			Must(t, err)
			_, _, end, err := v.packedRecord(p.at, to)
			Must(t, err)
			at, size = p.at, end-p.at
		} else {
			route, err := v.route([]byte(key), h)
			Must(t, err)
			at, size = v.cellAt(route.slot), uint64(v.cell.Width)
			if c := v.Data[at:][:size]; v.cell.IsPointer(c) {
				at = v.overflow + cell.Pointer(c)
				size = v.cell.OverflowSize(v.Data[at:])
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
	data[l.resume]++
	data[l.records+2*blockSize]++
	dst := TempPath(t)
	result, err := salvage(t.Context(), WriteFile(t, TempPath(t), data), dst)
	Must(t, err)
	var lost int64
	for _, r := range result.Lost {
		lost += r.Bytes
	}
	if result.Keys == 0 || lost != int64(l.RecordBytes-2*blockSize) {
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
