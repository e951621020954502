package indextest

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math/big"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/hashidx/hashidx/hash"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/internal/mix"
)

// Pairs is what an index should hold.
type Pairs map[string]string

// Keys returns them in order.
func (p Pairs) Keys() []string { return slices.Sorted(maps.Keys(p)) }

// Numbered returns n pairs whose records are short and vary a little.
func Numbered(n int) Pairs {
	p := Pairs{}
	for i := range n {
		p[strconv.Itoa(i)] = "v" + strconv.Itoa(i*i)
	}
	return p
}

// Uniform returns n pairs of one size, the first of them all zeros.
func Uniform(n int) Pairs {
	p := Pairs{}
	for i := range uint64(n) {
		p[string(binary.LittleEndian.AppendUint64(nil, i))] = string(binary.BigEndian.AppendUint32(nil, uint32(i*7)))
	}
	return p
}

// Ragged returns n pairs of which one in every few has a long value.
func Ragged(n, every int) Pairs {
	p := Pairs{}
	for i := range n {
		size := i % 5
		if i%every == 0 {
			size = 100 + i*37%700
		}
		p[fmt.Sprintf("key-%d", i)] = strings.Repeat(string(rune('a'+i%26)), size)
	}
	return p
}

// Colliding returns n keys of 64 bytes with one XXH64 value under nearly any seed.
func Colliding(n int) Pairs {
	const prime1, prime2 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F
	inverse := new(big.Int).ModInverse(new(big.Int).SetUint64(prime2), new(big.Int).Lsh(big.NewInt(1), 64)).Uint64()
	p := Pairs{}
	for d := range uint64(n) {
		var key [64]byte
		binary.LittleEndian.PutUint64(key[0:], d<<33*inverse)
		binary.LittleEndian.PutUint64(key[32:], -(d*prime1)*inverse)
		p[string(key[:])] = strconv.FormatUint(d, 10)
	}
	return p
}

// CollidingInVersion2 is like colliding, under seed 0: each key zeroes a product.
func CollidingInVersion2(n int) Pairs {
	p := Pairs{}
	for d := range uint64(n) {
		var key [64]byte
		binary.LittleEndian.PutUint64(key[0:], mix.NewMixer(0)[0])
		binary.LittleEndian.PutUint64(key[8:], d)
		p[string(key[:])] = strconv.FormatUint(d, 10)
	}
	return p
}

// PairsSource gives the pairs in order of key.
func PairsSource(p Pairs) mapped.Source {
	return func(add func(key, value []byte) error) error {
		for _, k := range p.Keys() {
			if err := add([]byte(k), []byte(p[k])); err != nil {
				return err
			}
		}
		return nil
	}
}

// GoldenPairs has keys for each path of the hashes, records in cells and out of
// them, and one long enough for a table to give its lengths a CRC.
func GoldenPairs() Pairs {
	p := Pairs{"": "the empty key", "empty": "", "\x00\t\n\xff": "\xff", "long": strings.Repeat("0123456789", 500)}
	for i := range 200 {
		p[fmt.Sprintf("%d", i)] = fmt.Sprint("value ", i)
	}
	for n := 1; n <= 70; n += 3 {
		p[strings.Repeat("k", n)] = fmt.Sprint(n, " bytes")
	}
	return p
}

// GoldenVariedPairs get packed. Some bucket is wide, and no record starts in some block.
func GoldenVariedPairs() Pairs {
	p := Ragged(40, 1)
	maps.Copy(p, Pairs{"": "the empty key", "empty": "", "\x00\t\n\xff": "\xff", "longest": strings.Repeat("0123456789", 1700)})
	for n := 1; n <= 140; n += 3 {
		p[strings.Repeat("k", n)] = fmt.Sprint(n, " bytes")
	}
	for i := range 8 {
		p[fmt.Sprint("long ", i)] = strings.Repeat("0123456789", 410)
	}
	return p
}

// CrowdedPairs fall in one bucket under the default seed, which anyone can know.
func CrowdedPairs() Pairs {
	want, h := Pairs{}, hash.NewHybrid(0)
	for i := 0; len(want) < 300; i++ {
		if key := strconv.Itoa(i); bits.LeadingZeros64(h.Sum([]byte(key))) >= 10 {
			want[key] = "v"
		}
	}
	return want
}

// Generation returns the same keys with other values for each g.
func Generation(g int) Pairs {
	p := Pairs{}
	for i := range 100 {
		p[strconv.Itoa(i)] = fmt.Sprint("generation ", g)
	}
	return p
}

// LengthsOfEverySize has keys and values on both sides of each limit in the code.
func LengthsOfEverySize() Pairs {
	p := Pairs{}
	for _, keyLen := range []int{1, 3, 4, 16, 17, 32, 33, 64, 65, 127, 128, 4096, 1 << 14, 1<<16 - 1} {
		for i, valueLen := range []int{0, 1, 127, 128, 255, 4090, 4096, 1 << 14, 70_000} {
			p[strings.Repeat(strconv.Itoa(i), keyLen)] = strings.Repeat(strconv.Itoa(keyLen%10), valueLen)
		}
	}
	return p
}

// EntriesOf yields the pairs in order of key, and then any error.
func EntriesOf(p Pairs, last error) func(func(mapped.Entry, error) bool) {
	return func(yield func(mapped.Entry, error) bool) {
		for _, k := range p.Keys() {
			if !yield(mapped.Entry{Key: []byte(k), Value: []byte(p[k])}, nil) {
				return
			}
		}
		if last != nil {
			yield(mapped.Entry{}, last)
		}
	}
}

// Catalogue returns n pairs of text that compresses. Some values are those of many keys.
func Catalogue(n int) Pairs {
	words := strings.Fields("amber birch cedar delta ember fjord grove heath inlet juniper knoll larch meadow north oasis prairie")
	p := Pairs{}
	for i := range n {
		w := func(shift int) string { return words[i*7919>>shift%len(words)] }
		value := fmt.Sprintf(`{"name":"%s %s","region":"%s","stock":%d,"discontinued":false}`, w(1), w(5), w(9), i)
		if i%3 == 0 {
			value = "see the entry for " + w(2)
		}
		p[fmt.Sprintf("/catalogue/%s/%s/%d", w(0), w(4), i)] = value
	}
	return p
}
