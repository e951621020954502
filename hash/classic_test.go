package hash

import (
	"bytes"
	"math"
	"math/big"
	"testing"

	"github.com/hashidx/hashidx/internal/mix"
)

func TestSeedlessCodes(t *testing.T) {
	for _, c := range []struct {
		name string
		sum  func([]byte) uint64
		key  string
		want uint64
	}{
		{"sum", ComponentSum{}.Sum, "", 0},
		{"sum", ComponentSum{}.Sum, "stop", 454},
		{"sum", ComponentSum{}.Sum, "pots", 454},
		{"sum", ComponentSum{}.Sum, "\xff\xff", 510},
		{"polynomial", Polynomial{}.Sum, "", 0},
		{"polynomial", Polynomial{}.Sum, "abc", 97*33*33 + 98*33 + 99},
		{"polynomial", Polynomial{}.Sum, "ab", 3299},
		{"polynomial", Polynomial{}.Sum, "bA", 3299},
		{"polynomial at 256", Polynomial{Z: 256}.Sum, "\x09\x01\x02\x03\x04\x05\x06\x07\x08", 0x0102030405060708},
	} {
		if got := c.sum([]byte(c.key)); got != c.want {
			t.Errorf("%s of %q = %d, want %d", c.name, c.key, got, c.want)
		}
	}
}

func TestTabulationMatchesStoredTables(t *testing.T) {
	const seed = 7
	key := []byte("\x00tabulation\xff")
	s := mix.SplitMix(seed)
	want := s.Next()
	for n := range key {
		if got := (Tabulation{Seed: seed}).Sum(key[:n]); got != want {
			t.Errorf("Sum(%q) = %#x, want %#x", key[:n], got, want)
		}
		var table [256]uint64
		for c := range table {
			table[c] = s.Next()
		}
		want ^= table[key[n]]
	}
}

func TestDotProductMatchesBigArithmetic(t *testing.T) {
	const seed = 7
	key := bytes.Repeat([]byte("\xff\x00dot"), 200)
	for prime, p := range map[uint64]uint64{0: mersenne61, 1: 1, 257: 257, math.MaxUint64 - 58: math.MaxUint64 - 58} {
		s, want := mix.SplitMix(seed), new(big.Int)
		for _, c := range key {
			want.Add(want, mulAdd(wide(scale(s.Next(), p)), uint64(c)+1, wide(0)))
		}
		want.Mod(want, wide(p))
		if got := (DotProduct{Seed: seed, Prime: prime}).Sum(key); got != want.Uint64() {
			t.Errorf("prime %d: got %d, want %d", prime, got, want)
		}
	}
}

func TestWholeDotProductFamilyCollidesOnceInM(t *testing.T) {
	const m, length = 5, 3

	// One seed for each vector of coefficients. The hashes of 1, 2 and 3 zero
	// bytes are the vector's running sums, and so tell vectors apart.
	family := map[[length]uint64]DotProduct{}
	for seed := range uint64(5000) {
		d := DotProduct{Seed: seed, Prime: m}
		family[[length]uint64{d.Sum([]byte{0}), d.Sum([]byte{0, 0}), d.Sum([]byte{0, 0, 0})}] = d
	}
	if len(family) != m*m*m {
		t.Fatalf("the seeds select %d functions, want %d", len(family), m*m*m)
	}

	keys := []string{""}
	for i := 0; len(keys[i]) < length; i++ {
		for c := range rune(m - 1) {
			keys = append(keys, keys[i]+string(c))
		}
	}
	for i, x := range keys {
		for _, y := range keys[:i] {
			collisions := 0
			for _, d := range family {
				if d.Sum([]byte(x)) == d.Sum([]byte(y)) {
					collisions++
				}
			}
			if collisions*m != len(family) {
				t.Fatalf("%q and %q collide under %d of %d functions", x, y, collisions, len(family))
			}
		}
	}
}
