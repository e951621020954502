package index

import (
	"fmt"
	"maps"
	"testing"

	"github.com/hashidx/hashidx/index/internal/format"
)

func TestSalvageOfTwoTables(t *testing.T) {
	older := newEdition(t, "a", 300, &BuildOptions{Kind: KindTable, Seed: 1})
	for _, newer := range []edition{
		newEdition(t, "b", 300, &BuildOptions{Kind: KindTable, Seed: 1}), // with its records in the same places
		newEdition(t, "b", 200, &BuildOptions{Kind: KindTable}),
		newEdition(t, "b", 900, &BuildOptions{Kind: KindTable, Hash: HashUniversal}),
	} {
		stops := []int{100, format.BlockSize, 2 * format.BlockSize, len(newer.data) - 1, len(newer.data)}
		for stop := 3 * format.BlockSize; stop < len(newer.data); stop += format.BlockSize * 7 / 2 {
			stops = append(stops, stop)
		}
		for _, stop := range stops {
			got := salvageMix(t, fmt.Sprint("stopped at ", stop), copiedOver(older, newer, stop), older, newer)
			if stop == len(newer.data) && !maps.Equal(got, newer.pairs) {
				t.Errorf("%d pairs are left of a table that is whole", len(got))
			}
		}
	}
}
