package hash

import (
	"math"
	"math/big"
	"testing"
)

func wide(x uint64) *big.Int { return new(big.Int).SetUint64(x) }

func mulAdd(a *big.Int, k uint64, b *big.Int) *big.Int {
	x := wide(k)
	return x.Add(x.Mul(x, a), b)
}

var edges = []uint64{0, 1, 2, 13, 1 << 20, mersenne61 - 1, mersenne61, 1 << 63, 0xDEADBEEFCAFEF00D, math.MaxUint64}

func TestReductionsMatchTheirFormulas(t *testing.T) {
	join := func(hi, lo uint64) *big.Int { return mulAdd(new(big.Int).Lsh(wide(1), 64), hi, wide(lo)) }
	// top scales the upper word of x mod 2^width to m.
	top := func(x *big.Int, width uint, m uint64) uint64 {
		x.And(x.Rsh(x, width-64), wide(math.MaxUint64))
		return x.Rsh(x.Mul(x, wide(m)), 64).Uint64()
	}
	for _, seed := range edges {
		cw, ms, mas := NewCarterWegman(seed), NewMultiplyShift(seed), NewMultiplyAddShift(seed)
		for _, k := range edges {
			for _, m := range edges[1:] {
				check := func(name string, got, want uint64) {
					if got != want {
						t.Errorf("%s, seed %d: Reduce(%d, %d) = %d, want %d", name, seed, k, m, got, want)
					}
				}
				x := mulAdd(wide(cw.aMinus1+1), k, wide(cw.b))
				check("CarterWegman", cw.Reduce(k, m), x.Mod(x, wide(mersenne61)).Uint64()%m)
				check("MultiplyShift", ms.Reduce(k, m), top(mulAdd(wide(ms.a|1), k, wide(0)), 64, m))
				check("MultiplyAddShift", mas.Reduce(k, m), top(mulAdd(join(mas.aHi, mas.aLo), k, join(mas.bHi, mas.bLo)), 128, m))
			}
		}
	}
}

func TestZeroReductions(t *testing.T) {
	for name, c := range map[string]struct {
		reduce func(code, m uint64) uint64
		want   uint64
	}{
		"Division":         {Division{}.Reduce, 0x0D},
		"CarterWegman":     {CarterWegman{}.Reduce, 0x0D},
		"MultiplyShift":    {MultiplyShift{}.Reduce, 0x1E},
		"MultiplyAddShift": {MultiplyAddShift{}.Reduce, 0},
	} {
		if got := c.reduce(0x1EADBEEFCAFEF00D, 256); got != c.want {
			t.Errorf("%s: got %#x, want %#x", name, got, c.want)
		}
		for _, k := range edges {
			if got := c.reduce(k, 0); got != 0 {
				t.Errorf("%s: Reduce(%d, 0) = %d, want 0", name, k, got)
			}
		}
	}
}

func TestReductionsKeepTheirCollisionBounds(t *testing.T) {
	const m, seeds = 16, 20000
	for name, c := range map[string]struct {
		reduce func(seed, code uint64) uint64
		bound  float64
	}{
		"CarterWegman":     {func(s, k uint64) uint64 { return NewCarterWegman(s).Reduce(k, m) }, 1.0 / m},
		"MultiplyShift":    {func(s, k uint64) uint64 { return NewMultiplyShift(s).Reduce(k, m) }, 2.0 / m},
		"MultiplyAddShift": {func(s, k uint64) uint64 { return NewMultiplyAddShift(s).Reduce(k, m) }, 1.0 / m},
	} {
		for _, pair := range [][2]uint64{{0, 1}, {0, m}, {1 << 58, 3 << 58}, {5, 5 + 1<<63}} {
			collisions := 0.0
			for seed := range uint64(seeds) {
				if c.reduce(seed, pair[0]) == c.reduce(seed, pair[1]) {
					collisions++
				}
			}
			if rate := collisions / seeds; rate > 1.1*c.bound {
				t.Errorf("%s: %d collide at a rate of %.4f; the bound is %.4f", name, pair, rate, c.bound)
			}
		}
	}
}
