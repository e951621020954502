package analyze

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/analyze/scheme"
)

const (
	// Churn replaces one key in this many.
	churnShare = 5
	// Below this many keys, chance rules a mean. They still get this many misses.
	fewKeys = 1000
)

// A budget is the probes a key at which a pass over the keys is cut off. That
// keeps the time linear in the number of keys, whatever the hash.
type budget int64

// Each is ten times a miss in linear probing with a good hash: at the load of a
// full table, and at a load of 0.9.
const (
	functionBudget budget = 50
	schemeBudget   budget = 500
)

type overBudgetError struct {
	what  string
	limit budget
}

func (e overBudgetError) Error() string {
	return fmt.Sprintf("%s took over %d probes a key", e.what, e.limit)
}

var errWrongAnswer = errors.New("a table gave a wrong answer, which is a fault in idxtool")

// A span is the keys numbered from lo up to, but without, hi.
type span struct{ lo, hi scheme.Key }

func (s span) len() int { return int(s.hi - s.lo) }

// A workload is the sampled keys, followed by strangers: keys that are made to
// resemble them but are not among them.
type workload struct {
	present span // the sample
	fresh   span // strangers that churn inserts
	absent  span // strangers that are only looked up

	keys     []*keptKey
	integers bool
	serials  []uint64 // one for each stranger
	scratch  []byte
}

func newWorkload(s *Sample) *workload {
	w := &workload{keys: s.trim(), integers: s.integers}
	n := scheme.Key(len(w.keys))
	if n == 0 {
		return w
	}
	w.present = span{0, n}
	w.fresh = span{n, n + (n+churnShare-1)/churnShare}
	w.absent = span{w.fresh.hi, w.fresh.hi + max(n, fewKeys)}

	var serial uint64
	if w.integers {
		serial = s.largest + 1
	}
	for ; n+scheme.Key(len(w.serials)) < w.absent.hi; serial++ {
		if s.kept[string(w.stranger(serial))] == nil {
			w.serials = append(w.serials, serial)
		}
	}
	return w
}

// stranger returns the serial number, after a sampled key and a mark unless the
// keys are integers.
func (w *workload) stranger(serial uint64) []byte {
	w.scratch = w.scratch[:0]
	if !w.integers {
		w.scratch = append(append(w.scratch, w.keys[serial%uint64(len(w.keys))].key...), '#')
	}
	w.scratch = strconv.AppendUint(w.scratch, serial, 10)
	return w.scratch
}

// spell returns the bytes of k, valid until the next call.
func (w *workload) spell(k scheme.Key) []byte {
	if k >= w.present.hi {
		return w.stranger(w.serials[k-w.present.hi])
	}
	w.scratch = append(w.scratch[:0], w.keys[k].key...)
	return w.scratch
}

// codes hashes every key, strangers included.
func (w *workload) codes(sum func(key []byte) uint64) []uint64 {
	codes := make([]uint64, w.absent.hi)
	for k := range w.absent.hi {
		codes[k] = sum(w.spell(k))
	}
	return codes
}

// fill inserts the sample into an empty table.
func (w *workload) fill(ctx context.Context, b budget, t scheme.Table) error {
	_, err := b.pass(ctx, "insertions", w.present, t.Insert)
	return err
}

// churn replaces the first keys of a filled table with strangers, one at a time
// so that the load stays the same. It returns the keys that are then present.
func (w *workload) churn(ctx context.Context, b budget, t scheme.Table) (span, error) {
	_, err := b.pass(ctx, "churn", w.fresh, func(k scheme.Key) (int, error) {
		found, deleting := t.Delete(k - w.fresh.lo)
		if !found {
			return 0, errWrongAnswer
		}
		inserting, err := t.Insert(k)
		return deleting + inserting, err
	})
	return span{scheme.Key(w.fresh.len()), w.fresh.hi}, err
}

// lookUp finds each present and each absent key, and checks the answers.
func (w *workload) lookUp(ctx context.Context, b budget, s scheme.Set, present span) (*Lookups, error) {
	find := func(what string, keys span, want bool) (Probes, error) {
		return b.pass(ctx, what, keys, func(k scheme.Key) (int, error) {
			found, probes := s.Find(k)
			if found != want {
				return 0, errWrongAnswer
			}
			return probes, nil
		})
	}
	hit, err := find("hits", present, true)
	if err != nil {
		return nil, err
	}
	miss, err := find("misses", w.absent, false)
	if err != nil {
		return nil, err
	}
	return &Lookups{Hit: hit, Miss: miss}, nil
}

// pass applies op to each key, within the budget.
func (b budget) pass(ctx context.Context, what string, keys span, op func(scheme.Key) (probes int, err error)) (Probes, error) {
	// A short pass gets more, so that one unlucky rehash does not end it.
	allowed := int64(b) * int64(max(keys.len(), fewKeys))
	var total int64
	var worst int
	for k := keys.lo; k < keys.hi; k++ {
		if k%1024 == 0 && ctx.Err() != nil {
			return Probes{}, context.Cause(ctx)
		}
		probes, err := op(k)
		if err != nil {
			return Probes{}, err
		}
		worst = max(worst, probes)
		if total += int64(probes); total > allowed {
			return Probes{}, overBudgetError{what, b}
		}
	}
	return Probes{Mean: float64(total) / float64(keys.len()), Worst: worst}, nil
}

// cutOff tells a finding about the keys, which belongs in the report, from an
// error that ends the analysis.
func cutOff(err error) (reason string, fatal error) {
	if _, over := errors.AsType[overBudgetError](err); over || errors.Is(err, scheme.ErrCycle) {
		return err.Error(), nil
	}
	return "", err
}
