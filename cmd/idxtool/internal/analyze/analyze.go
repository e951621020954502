// Package analyze measures how hash functions and collision schemes behave on a
// set of keys, and reports that beside what theory predicts.
//
// Keys go into a [Sample], [Run] measures it, and the [Report] is written as
// text, as JSON or as a chart.
package analyze

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

// The range of loads that can be measured.
const (
	minLoad = 0.01
	maxLoad = 0.99
)

// Options say what to measure.
type Options struct {
	Loads []float64
	// Hash and Reduction are the pairing that the schemes are measured with.
	// They default to xxh64, and to the usual reduction for the function.
	Hash      Function
	Reduction Reduction
	Seed      uint64
}

// Check reports loads that cannot be measured.
func (o Options) Check() error {
	if len(o.Loads) == 0 {
		return errors.New("no load is given")
	}
	for _, load := range o.Loads {
		if inRange := load >= minLoad && load <= maxLoad; !inRange { // NaN is not
			return fmt.Errorf("a load of %v is out of range; give keys ÷ slots, from %v to %v", load, minLoad, maxLoad)
		}
	}
	return nil
}

type analysis struct {
	Options // with the defaults filled in, and the loads in order
	*workload
	sample *Sample
}

// Run measures a sample. The same keys and options give the same report.
func Run(ctx context.Context, s *Sample, opts Options) (*Report, error) {
	if err := opts.Check(); err != nil {
		return nil, err
	}
	opts.Loads = slices.Compact(slices.Sorted(slices.Values(opts.Loads)))
	opts.Hash = cmp.Or(opts.Hash, xxh64)
	opts.Reduction = cmp.Or(opts.Reduction, opts.Hash.reductions()[0])
	if opts.Hash == integerItself && !s.integers {
		return nil, errors.New("--hash integer needs every key to be a decimal integer below 2^63, with no sign or leading zero")
	}

	a := &analysis{Options: opts, workload: newWorkload(s), sample: s}
	r := &Report{
		Rows: s.rows, Sample: a.present.len(), Duplicates: s.duplicates(),
		Seed: opts.Seed, Hash: opts.Hash, Reduction: opts.Reduction,
		Functions: []FunctionResult{}, Schemes: []SchemeResult{}, Perfect: []PerfectResult{},
	}
	r.Keys, _ = s.distinct()
	if r.Keys == 0 {
		r.Advice = []Advice{{Text: "There are no keys, so there is nothing to measure."}}
		return r, nil
	}

	var err error
	if r.Functions, err = a.measureFunctions(ctx); err != nil {
		return nil, err
	}
	if r.Schemes, err = a.measureSchemes(ctx); err != nil {
		return nil, err
	}
	if r.Perfect, err = a.measurePerfect(ctx); err != nil {
		return nil, err
	}
	if r.Advice, err = a.advise(ctx, r); err != nil {
		return nil, err
	}
	return r, nil
}
