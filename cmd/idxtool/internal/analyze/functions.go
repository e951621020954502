package analyze

import (
	"context"
	"slices"
	"strconv"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/analyze/scheme"
	"github.com/hashidx/hashidx/hash"
	"github.com/hashidx/hashidx/index"
)

// Function names a way to turn a key into a 64-bit code.
type Function string

// Reduction names a way to turn a code into a slot.
type Reduction string

const (
	xxh64         = Function(index.HashXXH64)
	universal     = Function(index.HashUniversal)
	componentSum  = Function("sum")
	polynomial    = Function("polynomial")
	tabulation    = Function("tabulation")
	dotProduct    = Function("dot-product")
	integerItself = Function("integer")

	topBits          = Reduction("top-bits")
	division         = Reduction("division")
	carterWegman     = Reduction("carter-wegman")
	multiplyShift    = Reduction("multiply-shift")
	multiplyAddShift = Reduction("multiply-add-shift")
)

// The choices, in the order of the report.
var (
	Functions  = []Function{xxh64, universal, componentSum, polynomial, tabulation, dotProduct, integerItself}
	Reductions = []Reduction{topBits, division, carterWegman, multiplyShift, multiplyAddShift}
)

var newSum = map[Function]func(seed uint64) func(key []byte) uint64{
	xxh64:         func(seed uint64) func([]byte) uint64 { return hash.NewHybrid(seed).Sum },
	universal:     func(seed uint64) func([]byte) uint64 { return hash.NewUniversal(seed).Sum },
	componentSum:  func(uint64) func([]byte) uint64 { return hash.ComponentSum{}.Sum },
	polynomial:    func(uint64) func([]byte) uint64 { return hash.Polynomial{}.Sum },
	tabulation:    func(seed uint64) func([]byte) uint64 { return hash.Tabulation{Seed: seed}.Sum },
	dotProduct:    func(seed uint64) func([]byte) uint64 { return hash.DotProduct{Seed: seed}.Sum },
	integerItself: func(uint64) func([]byte) uint64 { return integerValue },
}

type reducer interface{ Reduce(code, m uint64) uint64 }

var newReducer = map[Reduction]func(seed uint64) reducer{
	topBits:          func(uint64) reducer { return hash.MultiplyShift{} },
	division:         func(uint64) reducer { return hash.Division{} },
	carterWegman:     func(seed uint64) reducer { return hash.NewCarterWegman(seed) },
	multiplyShift:    func(seed uint64) reducer { return hash.NewMultiplyShift(seed) },
	multiplyAddShift: func(seed uint64) reducer { return hash.NewMultiplyAddShift(seed) },
}

func integerValue(key []byte) uint64 {
	n, _ := strconv.ParseUint(string(key), 10, 64) // a Sample has checked
	return n
}

// reductions returns those worth pairing with f, the usual one first. Only the
// functions of files are made for their top bits to be used as they are.
func (f Function) reductions() []Reduction {
	if f == xxh64 || f == universal {
		return Reductions
	}
	return Reductions[1:]
}

// hashOf looks up a key's code and reduces it.
func hashOf(codes []uint64, r Reduction, seed uint64) scheme.Hash {
	// From the seed of the codes, the reduction would get their parameters too.
	reducer := newReducer[r](seed ^ 1<<63)
	return func(k scheme.Key, m int) int { return int(reducer.Reduce(codes[k], uint64(m))) }
}

// family returns a source of hashes: f and r with one seed after another.
func (a *analysis) family(f Function, r Reduction) func() scheme.Hash {
	seed := a.Seed - 1
	return func() scheme.Hash {
		seed++
		return hashOf(a.codes(newSum[f](seed)), r, seed)
	}
}

// measureFunctions tries every pairing at the load of a full table.
func (a *analysis) measureFunctions(ctx context.Context) ([]FunctionResult, error) {
	n := a.present.len()
	m := nextPrime(tableSlots(n))
	var results []FunctionResult
	for _, f := range Functions {
		if f == integerItself && !a.integers {
			continue
		}
		codes := a.codes(newSum[f](a.Seed))
		equal := equalPairs(slices.Clone(codes[:n]))
		for _, r := range f.reductions() {
			home := hashOf(codes, r, a.Seed)
			lookups, err := a.probeLinearly(ctx, m, home)
			reason, err := cutOff(err)
			if err != nil {
				return nil, err
			}
			results = append(results, FunctionResult{
				Hash: f, Reduction: r, Slots: m,
				EqualCodes: equal,
				Collisions: collisions(n, m, home),
				Expected:   float64(n) * float64(n-1) / 2 / float64(m),
				Linear:     lookups,
				CutOff:     reason,
			})
		}
	}
	return results, nil
}

func (a *analysis) probeLinearly(ctx context.Context, m int, home scheme.Hash) (*Lookups, error) {
	t := scheme.NewBackwardShift(m, home)
	if err := a.fill(ctx, functionBudget, t); err != nil {
		return nil, err
	}
	return a.lookUp(ctx, functionBudget, t, a.present)
}

// collisions counts the pairs among the first n keys that have the same home.
func collisions(n, m int, home scheme.Hash) (pairs int64) {
	keysAt := make([]int64, m)
	for k := range scheme.Key(n) {
		at := home(k, m)
		pairs += keysAt[at]
		keysAt[at]++
	}
	return pairs
}

// equalPairs counts the pairs of equal codes. It sorts them.
func equalPairs(codes []uint64) (pairs int64) {
	slices.Sort(codes)
	first := 0
	for i, code := range codes {
		if code != codes[first] {
			first = i
		}
		pairs += int64(i - first)
	}
	return pairs
}
