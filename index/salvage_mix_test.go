package index

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// An edition is a file, and the pairs that it holds.
type edition struct {
	data  []byte
	pairs Pairs
}

// newEdition has values that tell it from any other in every byte. Some straddle blocks, and
// a tenth are long, and shared if the file is compressed.
func newEdition(t *testing.T, letter string, keys int, opts *BuildOptions) edition {
	p := Pairs{}
	for i := range keys {
		p[fmt.Sprint("key ", i)] = strings.Repeat(letter, 30+i%40+300*(i%10/9))
	}
	return edition{ReadFile(t, buildFile(t, p, opts)), p}
}

// salvageMix salvages a file that is made of two. The result must be a part of one of them,
// and if it is not all, the report must say so. It returns the pairs, or nil on an error.
func salvageMix(t *testing.T, what string, data []byte, a, b edition) Pairs {
	t.Helper()
	dst := TempPath(t)
	result, err := Salvage(UnsyncedContext(t), WriteFile(t, TempPath(t), data), dst)
	if err != nil {
		WantErr(t, err, ErrCorrupt)
		return nil
	}
	r := openReader(t, dst)
	got, err := Contents(r)
	Must(t, err)
	Must(t, r.Close())
	partOf := func(e edition) bool {
		return !slices.ContainsFunc(got.Keys(), func(key string) bool { return e.pairs[key] != got[key] })
	}
	if !partOf(a) && !partOf(b) {
		t.Fatalf("%s: the %d pairs are not those of one file", what, len(got))
	}
	if result.Keys != int64(len(got)) || len(result.Lost) == 0 && !maps.Equal(got, a.pairs) && !maps.Equal(got, b.pairs) {
		t.Fatalf("%s: %d pairs are left, and the report is %+v", what, len(got), result)
	}
	return got
}

// copiedOver returns what a copy in place leaves when it stops.
func copiedOver(older, newer edition, stop int) []byte {
	stop = min(stop, len(newer.data))
	return slices.Concat(newer.data[:stop], older.data[min(stop, len(older.data)):])
}

func TestSalvageOfTwoStaticBuilds(t *testing.T) {
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		older := newEdition(t, "a", 300, opts)
		for _, newer := range []edition{
			newEdition(t, "b", 300, opts), // with its records in the same places
			newEdition(t, "b", 200, opts),
			newEdition(t, "b", 400, Unsynced(&BuildOptions{Seed: 1})),
		} {
			// Within the header, after it, within the checksums, and on through the body.
			stops := []int{100, format.HeaderSize, format.HeaderSize + 8, len(newer.data) - 1, len(newer.data)}
			for stop := format.BlockSize; stop < len(newer.data); stop += format.BlockSize * 3 / 2 {
				stops = append(stops, stop)
			}
			for _, stop := range stops {
				data := copiedOver(older, newer, stop)
				got := salvageMix(t, fmt.Sprint("stopped at ", stop), data, older, newer)
				if stop == format.HeaderSize && !maps.Equal(got, older.pairs) || stop == len(newer.data) && !maps.Equal(got, newer.pairs) {
					t.Errorf("stopped at %d: %d pairs are left of a build that is whole", stop, len(got))
				}
				salvageMix(t, fmt.Sprint("stopped at ", stop, ", and cut"), data[:len(data)-1], older, newer)
			}
			// A crash may store the blocks of a copy in any order.
			data := slices.Clone(older.data)
			for at := 0; at < min(len(data), len(newer.data)); at += 2 * format.BlockSize {
				copy(data[at:], newer.data[at:min(at+format.BlockSize, len(newer.data))])
			}
			salvageMix(t, "every other block", data, older, newer)
		}
	})
}

func TestSalvageOfAStaticFileMixedWithATable(t *testing.T) {
	table := newEdition(t, "t", 300, Unsynced(&BuildOptions{Kind: KindTable}))
	eachStatic(t, func(t *testing.T, opts *BuildOptions) {
		static := newEdition(t, "s", 300, opts)
		for _, stop := range []int{format.HeaderSize, format.BlockSize, len(static.data) / 2, len(static.data) * 3 / 4} {
			salvageMix(t, fmt.Sprint("over a table, to ", stop), copiedOver(table, static, stop), table, static)
			salvageMix(t, fmt.Sprint("under a table, to ", stop), copiedOver(static, table, stop), table, static)
		}
	})
}
