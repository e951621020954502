package mapped

import (
	"testing"

	"github.com/hashidx/hashidx/file"
)

func TestAutoFollowsTheLimit(t *testing.T) {
	limit := file.MemoryLimit()
	for size, want := range map[int64]Access{0: Normal, limit / 2: Normal, limit: Random} {
		if got := Auto.For(size); got != want || Preload.For(size) != Preload {
			t.Errorf("%d bytes under a limit of %d gave %d", size, limit, got)
		}
	}
}
