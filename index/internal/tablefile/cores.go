package tablefile

import (
	"cmp"
	"runtime"

	"github.com/hashidx/hashidx/index/internal/parallel"
)

const (
	// digestPart is the fewest slots that are worth a core of their own.
	digestPart = 1 << 16
	// testParts stands in for the number of cores if a test sets DigestPart. The order of
	// the keys in rebuilt slots depends on it, and a test must not depend on the machine.
	testParts = 3
)

// parts returns how many cores should share work on so many slots.
func (v *View) parts(slots int) int {
	most := runtime.GOMAXPROCS(0)
	if v.opts.DigestPart != 0 {
		most = testParts
	}
	return min(most, slots/int(cmp.Or(v.opts.DigestPart, digestPart))+1)
}

// together calls fn for 0 to n-1, on every core. A guard covers only one goroutine, so each
// call gets its own.
func (v *View) together(n int, fn func(i int) error) error {
	return parallel.ForEach(n, runtime.GOMAXPROCS(0), func(_, i int) error {
		return v.Guarded(func() error { return fn(i) })
	})
}

// eachPart cuts so many slots into ranges, and calls fn for them together. It returns the
// results in the order of the ranges.
func eachPart[T any](v *View, slots int, fn func(from, to uint64) (T, error)) ([]T, error) {
	results := make([]T, v.parts(slots))
	start := func(part int) uint64 { return uint64(slots) * uint64(part) / uint64(len(results)) }
	return results, v.together(len(results), func(i int) (err error) {
		results[i], err = fn(start(i), start(i+1))
		return err
	})
}
