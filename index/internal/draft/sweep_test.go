package draft

import (
	"math"
	"testing"
)

func TestWindowsWithin(t *testing.T) {
	const gib = 1 << 30
	for _, c := range []struct{ memory, size, want uint64 }{
		{24 * gib, gib - 1, 1}, {24 * gib, gib, 2}, {24 * gib, 2 * gib, 3}, {24 * gib, 100 * gib, 8}, {math.MaxInt64, 100 * gib, 1}, {0, gib, 8},
	} {
		if got := windowsWithin(c.memory, c.size); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
