package analyze

import (
	"context"
	"math"
	"math/big"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/analyze/scheme"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// A hashedScheme is a scheme that can be measured at a chosen load.
type hashedScheme struct {
	name     string
	newTable func(m int, draw func() scheme.Hash) scheme.Table
	theory   func(load float64) Theory
	maxLoad  float64 // which the load must be under
}

var hashedSchemes = []hashedScheme{
	{"chaining", oneHash(scheme.NewChaining), chainingTheory, 1},
	{"linear-shift", oneHash(scheme.NewBackwardShift), linearTheory, 1},
	{"linear-tombstones", oneHash(scheme.NewTombstones), linearTheory, 1},
	{"quadratic", oneHash(scheme.NewQuadratic), quadraticTheory, 1},
	{"double", newDouble, doubleTheory, 1},
	{"cuckoo", scheme.NewCuckoo, cuckooTheory, 0.5},
}

func oneHash(newTable func(int, scheme.Hash) scheme.Table) func(int, func() scheme.Hash) scheme.Table {
	return func(m int, draw func() scheme.Hash) scheme.Table { return newTable(m, draw()) }
}

func newDouble(m int, draw func() scheme.Hash) scheme.Table {
	home, step := draw(), draw()
	return scheme.NewDouble(m, home, func(k scheme.Key) int { return 1 + step(k, m-1) })
}

// The mean probes for a hit and a miss at load α, in a large table with a random
// hash and no deletions.

func chainingTheory(α float64) Theory { return Theory{Hit: 1 + α/2, Miss: 1 + α} }

func linearTheory(α float64) Theory {
	return Theory{Hit: (1 + 1/(1-α)) / 2, Miss: (1 + 1/((1-α)*(1-α))) / 2}
}

// This is the model of secondary clustering: keys with one home share a path.
func quadraticTheory(α float64) Theory {
	return Theory{Hit: 1 - math.Log(1-α) - α/2, Miss: 1/(1-α) - α - math.Log(1-α)}
}

func doubleTheory(α float64) Theory { return Theory{Hit: -math.Log(1-α) / α, Miss: 1 / (1 - α)} }

// New keys enter the first table, and a slot there never empties again. So it
// has a key for every slot that is some key's first choice.
func cuckooTheory(α float64) Theory {
	return Theory{Hit: 2 - (1-math.Exp(-2*α))/(2*α), Miss: 2}
}

// nextPrime returns the first prime from n on that leaves 3 when divided by 4,
// a size that suits division, quadratic probing and double hashing alike.
func nextPrime(n int) int {
	n |= 3
	for !big.NewInt(int64(n)).ProbablyPrime(0) {
		n += 4
	}
	return n
}

func (a *analysis) measureSchemes(ctx context.Context) ([]SchemeResult, error) {
	direct, err := a.measureDirect(ctx)
	if err != nil {
		return nil, err
	}
	results := []SchemeResult{direct}
	n := float64(a.present.len())
	for _, s := range hashedSchemes {
		loads := a.Loads
		if loads[0] >= s.maxLoad {
			// Show the scheme at least once, at a load that it can take.
			loads = slices.Insert(slices.Clone(loads), 0, 0.9*s.maxLoad)
		}
		for _, load := range loads {
			r := SchemeResult{Scheme: s.name, Load: load}
			if load >= s.maxLoad {
				r.Skipped = "needs a load under " + formatLoad(s.maxLoad)
				results = append(results, r)
				continue
			}
			r.Slots = nextPrime(int(math.Ceil(n / load)))
			r.Theory = new(s.theory(n / float64(r.Slots)))
			if err := a.exercise(ctx, s.newTable(r.Slots, a.family(a.Hash, a.Reduction)), n, &r); err != nil {
				return nil, err
			}
			results = append(results, r)
		}
	}
	return results, nil
}

// exercise fills in the measurements of r, as far as they go. The table's size
// is shared among the given number of keys.
func (a *analysis) exercise(ctx context.Context, t scheme.Table, keys float64, r *SchemeResult) (err error) {
	defer func() { r.CutOff, err = cutOff(err) }()
	if err := a.fill(ctx, schemeBudget, t); err != nil {
		return err
	}
	r.BytesPerKey = float64(t.Bytes()) / keys
	if r.Before, err = a.lookUp(ctx, schemeBudget, t, a.present); err != nil {
		return err
	}
	present, err := a.churn(ctx, schemeBudget, t)
	if err != nil {
		return err
	}
	r.After, err = a.lookUp(ctx, schemeBudget, t, present)
	return err
}

// smallInteger bounds the keys for direct addressing. It leaves room for the
// strangers of churn, which follow the largest.
const smallInteger = 10_000_000

const directName = "direct"

// measureDirect takes its load and size from all keys, since the gaps that
// sampling leaves would count against it.
func (a *analysis) measureDirect(ctx context.Context) (SchemeResult, error) {
	r := SchemeResult{Scheme: directName}
	if !a.integers || a.sample.largest >= smallInteger {
		r.Skipped = "needs integer keys below " + output.Number(smallInteger)
		return r, nil
	}
	keys, _ := a.sample.distinct()
	r.Slots = int(a.sample.largest) + 1
	keys = min(keys, int64(r.Slots))
	r.Load = float64(keys) / float64(r.Slots)
	r.Theory = &Theory{Hit: 1, Miss: 1}
	err := a.exercise(ctx, byValue{scheme.NewDirect(r.Slots), a.codes(integerValue)}, float64(keys), &r)
	return r, err
}

// byValue hands a table each key's value as an integer, in place of its number.
type byValue struct {
	scheme.Table
	values []uint64
}

func (t byValue) Find(k scheme.Key) (bool, int)    { return t.Table.Find(scheme.Key(t.values[k])) }
func (t byValue) Insert(k scheme.Key) (int, error) { return t.Table.Insert(scheme.Key(t.values[k])) }
func (t byValue) Delete(k scheme.Key) (bool, int)  { return t.Table.Delete(scheme.Key(t.values[k])) }

// measurePerfect builds the sample in both schemes.
func (a *analysis) measurePerfect(ctx context.Context) ([]PerfectResult, error) {
	var results []PerfectResult
	for _, name := range []index.Scheme{index.SchemeCompact, index.SchemeFKS} {
		// Version 1 has the function that the rest of the report calls xxh64.
		opts := &index.BuildOptions{Scheme: name, Seed: a.Seed, FormatVersion: 1}
		if a.Hash == universal {
			opts.Hash = index.HashUniversal
		}
		n := a.present.len()
		p, err := scheme.NewPerfect(ctx, n, a.spell, opts)
		if err != nil {
			return nil, err
		}
		lookups, err := a.lookUp(ctx, schemeBudget, p, a.present)
		if err != nil {
			return nil, err
		}
		results = append(results, PerfectResult{
			Scheme:      name,
			Hash:        p.Stats.Hash,
			Slots:       p.Stats.Slots,
			MaxProbes:   max(lookups.Hit.Worst, lookups.Miss.Worst),
			MeanDraws:   p.Stats.Static.MeanDraws,
			BitsPerKey:  p.Stats.Static.BitsPerKey,
			BytesPerKey: float64(p.Bytes()) / float64(n),
		})
	}
	return results, nil
}
