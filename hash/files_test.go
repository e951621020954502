package hash

import (
	"encoding/binary"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"testing"
)

// Files depend on these values. They were worked out apart from this package:
// XXH64 by the reference library, and the others from docs/format.md.
func TestPinnedValues(t *testing.T) {
	const text = "The quick brown fox jumps over the lazy dog, and then over its own tail."
	for _, c := range []struct {
		length                         int
		seed, xxh64, hybrid, universal uint64
	}{
		{0, 0, 0xEF46DB3751D8E999, 0x54D4906298263639, 0xDC077235ED44B3F9},
		{1, 0, 0x5B4D6AF247A3CF7B, 0x0EF306BF92487B82, 0x4635B92EC49F58F5},
		{3, 1, 0x4D66B2CB8B62EC76, 0x85E491C8E3DA59DE, 0xF801E3FC6BD59DA9},
		{4, 0, 0xCDF13A49D263200F, 0xF7FC566B6DE3D882, 0xE242B7BD73BC88CA},
		{7, 0, 0xC6FCE9D72E310949, 0x72DAF915107BCF63, 0xBC075A4C6D82AB42},
		{8, 2, 0x8B5345C16E7B027B, 0x48604E7D3739B432, 0xCA372E5D2AFBE5CF},
		{14, 0, 0x5E5DDB1FAE229E50, 0xEA96D2B95104B449, 0x0E536A07D9DB7C59},
		{15, 3, 0xA682E8BB7E992F97, 0xB0BFA7F97B9264EB, 0x8FD4EAB8CD5CD066},
		{16, 0, 0x0F7E67014943A311, 0x26D15ACA3257A44D, 0x6053000AB4A289EE},
		{17, 4, 0xD5DAD1689936FE6C, 0x73F9FBB07246061F, 0xE5F582A1267CD940},
		{32, 0, 0xE2BBC9136629A4EE, 0x7BF77F515A7114A6, 0xF83EC965320EB0F2},
		{33, 0, 0x6D92FE2EBAB7DB31, 0x6D92FE2EBAB7DB31, 0x0C31CA0BB4C8A3BF},
		{72, 5, 0xAA4592262E80E424, 0xAA4592262E80E424, 0xADB935644ABCE497},
	} {
		key := []byte(text[:c.length])
		got := [...]uint64{XXH64(key, c.seed), NewHybrid(c.seed).Sum(key), NewUniversal(c.seed).Sum(key)}
		if want := [...]uint64{c.xxh64, c.hybrid, c.universal}; got != want {
			t.Errorf("%d bytes, seed %d: got %X, want %X", c.length, c.seed, got, want)
		}
	}
}

func TestEveryKeyBitAndTheLengthCount(t *testing.T) {
	for name, sum := range map[string]func([]byte) uint64{"hybrid": NewHybrid(1).Sum, "universal": NewUniversal(1).Sum} {
		seen := map[uint64]bool{}
		for n := range 70 {
			key := make([]byte, n)
			base := sum(key)
			seen[base] = true
			for bit := range 8 * n {
				key[bit/8] ^= 1 << (bit % 8)
				h := sum(key)
				key[bit/8] = 0
				if changed := bits.OnesCount64(h ^ base); seen[h] || changed < 10 {
					t.Fatalf("%s: bit %d of %d bytes changes %d bits of the hash, or repeats one", name, bit, n, changed)
				}
				seen[h] = true
			}
		}
	}
}

// Counters are the keys that weak mixing fails on. Files use both ends of the hash.
func TestHybridSpreadsCounters(t *testing.T) {
	const bins, perBin = 1024, 64
	h := NewHybrid(0)
	for _, size := range []int{4, 8, 16, 24, 32} {
		for at := 0; at < size; at += 4 {
			var counts [2][bins]float64
			key := make([]byte, size)
			for i := range uint32(bins * perBin) {
				binary.BigEndian.PutUint32(key[at:], i)
				counts[0][h.Sum(key)%bins]++
				counts[1][h.Sum(key)>>54]++
			}
			for _, c := range counts {
				var chiSquare float64
				for _, n := range c {
					chiSquare += (n - perBin) * (n - perBin) / perBin
				}
				if chiSquare > 1250 { // five standard deviations
					t.Errorf("a counter at %d of %d bytes: chi-square is %.0f", at, size, chiSquare)
				}
			}
		}
	}
}

func TestMulAdd61(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	draw := func() uint64 { return [...]uint64{0, 1, mersenne61 - 1, rng.Uint64N(mersenne61)}[rng.IntN(4)] }
	number := func(x uint64) *big.Int { return new(big.Int).SetUint64(x) }
	for range 2000 {
		a, b, c := draw(), draw(), draw()
		want := number(a)
		want.Mul(want, number(b)).Add(want, number(c)).Mod(want, number(mersenne61))
		if got := mulAdd61(a, b, c); got != want.Uint64() {
			t.Fatalf("%d·%d + %d gave %d, want %d", a, b, c, got, want)
		}
	}
}
