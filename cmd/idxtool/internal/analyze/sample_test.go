package analyze

import (
	"fmt"
	"math"
	"slices"
	"testing"
)

// numbered returns the keys that format makes of 0 to n-1.
func numbered(format string, n int) []string {
	keys := make([]string, n)
	for i := range keys {
		keys[i] = fmt.Sprintf(format, i)
	}
	return keys
}

func sampleOf(t *testing.T, limit int, keys []string) *Sample {
	t.Helper()
	s := NewSample(limit, 0)
	for _, k := range keys {
		s.Add([]byte(k))
		if len(s.kept) >= 2*limit {
			t.Fatalf("a sample of %d holds %d keys", limit, len(s.kept))
		}
	}
	return s
}

func TestSampleIgnoresOrderAndRepeats(t *testing.T) {
	const n, limit = 20000, 1000
	keys := numbered("key-%d", n)
	once := sampleOf(t, limit, keys)
	slices.Reverse(keys)
	thrice := sampleOf(t, limit, slices.Repeat(keys, 3))

	a, b := once.trim(), thrice.trim()
	if len(a) != limit || !slices.EqualFunc(a, b, func(a, b *keptKey) bool { return a.key == b.key }) {
		t.Errorf("the samples differ, or are not of %d keys: %d and %d", limit, len(a), len(b))
	}
	if once.duplicates() != 0 || thrice.duplicates() != 2*limit {
		t.Errorf("%d and %d duplicates, want 0 and %d", once.duplicates(), thrice.duplicates(), 2*limit)
	}
	if likely, most := once.distinct(); likely != n || most != n {
		t.Errorf("no repeats: %d keys, at most %d; want %d", likely, most, n)
	}
	if likely, most := thrice.distinct(); math.Abs(float64(likely)/n-1) > 0.1 || most < n || most > 1.25*n {
		t.Errorf("with repeats: %d keys, at most %d; want near %d", likely, most, n)
	}
}

func TestSampleKnowsIntegers(t *testing.T) {
	for key, want := range map[string]bool{
		"0": true, "42": true, "9223372036854775807": true,
		"": false, "007": false, "-1": false, "+1": false, "1_0": false, "1.0": false, "9223372036854775808": false,
	} {
		if got := sampleOf(t, 1, []string{"1", key, "2"}).integers; got != want {
			t.Errorf("%q: integer is %t, want %t", key, got, want)
		}
	}
}
