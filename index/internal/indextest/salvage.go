package indextest

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/report"
)

// Salvager is what a test of salvage needs of one kind of index.
type Salvager struct {
	Build      func(Pairs) (path string)
	Extents    func(path string, p Pairs) map[string]report.Region // the bytes of each key's record
	Salvage    func(src, dst string) report.Salvage
	ExpectFile func(path string, want Pairs)
}

// LosesOnlyTheDamagedBlock damages each block of some files in turn, and cuts them.
func (k Salvager) LosesOnlyTheDamagedBlock(t *testing.T) {
	noise := rand.NewChaCha8([32]byte{})
	for _, all := range []Pairs{Ragged(700, 20), Ragged(60, 1), Uniform(900), GoldenVariedPairs()} {
		path := k.Build(all)
		good, where := ReadFile(t, path), k.Extents(path, all)
		for at := 0; at < len(good); at += format.BlockSize {
			bad := bytes.Clone(good)
			block := bad[at:min(at+format.BlockSize, len(bad))]
			for i := range block {
				block[i] ^= byte(noise.Uint64()) | 1
			}
			k.salvaged(t, bad, report.Region{Offset: int64(at), Bytes: int64(len(block))}, all, where)
		}
		cut := len(good) * 3 / 4 / format.BlockSize * format.BlockSize
		k.salvaged(t, good[:cut], report.Region{Offset: int64(cut), Bytes: 1 << 40}, all, where)
	}
}

// salvaged salvages a damaged copy, and checks that it keeps exactly the records
// outside the damage, and reports the rest.
func (k Salvager) salvaged(t *testing.T, data []byte, damage report.Region, all Pairs, where map[string]report.Region) {
	t.Helper()
	src, dst := WriteFile(t, TempPath(t), data), TempPath(t)
	result := k.Salvage(src, dst)
	want := maps.Clone(all)
	for key, record := range where {
		if !Overlap(record, damage) {
			continue
		}
		delete(want, key)
		reported := false
		for _, lost := range result.Lost {
			reported = reported || Overlap(lost, record)
		}
		if !reported {
			t.Fatalf("damage at %+v: %+v is not in %+v", damage, record, result.Lost)
		}
	}
	if result.Keys != int64(len(want)) || len(want) == len(all) && result.Lost != nil || !bytes.Equal(ReadFile(t, src), data) {
		t.Fatalf("damage at %+v: got %+v, want %d keys and the source unchanged", damage, result, len(want))
	}
	k.ExpectFile(dst, want)
}

// Overlap reports whether two ranges share a byte.
func Overlap(a, b report.Region) bool {
	return a.Offset < b.Offset+b.Bytes && b.Offset < a.Offset+a.Bytes
}
