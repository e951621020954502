package input

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// CRLF keeps every row off the fast path, and must make no other difference.
func TestPlainRowsAreReadAsAnyOthers(t *testing.T) {
	odd := []string{
		"", "\t", "\tv", "k\t", " k\tv", "k \tv", "é\tv", "k\u00a0\tv", "\ufeffk\tv", "# a note\tv", "/path\tv", `"k"` + "\tv", "k\t" + `"v"`,
		"one", "a\tb\tc", "a\tb\t", "k\t\xff", "id\tname", "name\tid", "k\t" + strings.Repeat("v", 99),
	}
	random := rand.New(rand.NewPCG(1, 27))
	for i := range 4 * len(odd) {
		rows := []string{"id\tname"}
		for n := range 2*layoutRows + random.IntN(9) {
			rows = append(rows, fmt.Sprintf("k%d\tv", n))
		}
		rows = slices.Insert(rows, len(rows)-random.IntN(layoutRows/2), odd[i/4])
		opts := Options{Format: TSV, Header: i&1 != 0, Ragged: i&2 != 0, MaxRecord: 90}
		describe := func(ending string) string {
			got := readText(t, "-", strings.Join(rows, ending)+ending, opts)
			return fmt.Sprintf("%q\n%q\n%v\n%v", got.pairs, got.warnings, got.err, got.reader.Summaries())
		}
		if fast, slow := describe("\n"), describe("\r\n"); fast != slow {
			t.Errorf("%q: got %s\nwant %s", odd[i/4], fast, slow)
		}
	}
}
