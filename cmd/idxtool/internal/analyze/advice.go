package analyze

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// fullLoad is the load of a table that has reached its capacity.
const fullLoad = 2.0 / 3

// tableSlots returns the slots of a table file, before it rounds them up to a block.
func tableSlots(capacity int) int { return capacity*3/2 + 1 }

// capacityFor returns the capacity at which a table has at most the given load.
func capacityFor(keys int64, load float64) int64 {
	return int64(math.Ceil(float64(keys) * (fullLoad / load)))
}

func (a *analysis) advise(ctx context.Context, r *Report) ([]Advice, error) {
	family, text := chooseHash(r)
	advice := []Advice{{Text: text}}
	common := []string{"--hash", string(family)}
	if r.Duplicates > 0 {
		common = append(common, "--on-duplicate", string(index.DuplicateFirst))
	}
	for _, text := range []string{onDuplicates(r), onSampling(r), onDirect(r)} {
		if text != "" {
			advice = append(advice, Advice{Text: text})
		}
	}

	static := staticAdvice(r)
	static.Flags = append(static.Flags, common...)
	advice = append(advice, static)
	tables, err := a.tableAdvice(ctx, Function(family))
	for _, table := range tables {
		table.Flags = append(table.Flags, common...)
		advice = append(advice, table)
	}
	return advice, err
}

func chooseHash(r *Report) (index.HashFamily, string) {
	const remedy = " Choose universal, which has a proven bound on collisions."
	f := r.Functions[0] // xxh64 and top-bits, as in files
	// The count is close to a Poisson variable, whose tail is long for few keys.
	limit := f.Expected + 6*math.Sqrt(f.Expected) + 6
	switch {
	case f.EqualCodes > 0:
		return index.HashUniversal, fmt.Sprintf(
			"These keys are awkward: xxh64 gives the same code to %s of them, and another seed may not help.",
			output.Count(f.EqualCodes, "pair")) + remedy
	case f.CutOff != "" || float64(f.Collisions) > limit:
		return index.HashUniversal, "These keys are awkward: xxh64 crowds them far more than chance would." + remedy
	}
	return index.HashXXH64, "The default hash, xxh64, spreads these keys as well as chance would. Keep it."
}

func onDuplicates(r *Report) string {
	if r.Duplicates == 0 {
		return ""
	}
	rows := output.Count(r.Duplicates, "row")
	if r.Keys > int64(r.Sample) {
		rows = "at least " + rows
	}
	return "An earlier key is repeated in " + rows + ", which build refuses by default. " +
		"The flags below keep the first value; --on-duplicate last keeps the last."
}

func onSampling(r *Report) string {
	if r.Keys == int64(r.Sample) {
		return ""
	}
	return "A sample can miss a few duplicate or colliding keys. To measure every key, add --sample " +
		strconv.FormatInt(r.Rows, 10) + "."
}

func onDirect(r *Report) string {
	const denseLoad = 0.5 // below which a hash table is much the smaller
	direct := r.Schemes[0]
	if direct.Before == nil || direct.Load < denseLoad {
		return ""
	}
	return fmt.Sprintf("The keys are small integers that fill %.0f%% of their range. "+
		"A plain array would find each in one probe with no hash, though build makes no such file.", 100*direct.Load)
}

func staticAdvice(r *Report) Advice {
	compact, fks := r.Perfect[0], r.Perfect[1]
	text := "If the keys do not change, build a static index: no lookup reads more than one slot."
	if r.Sample >= fewKeys {
		text += fmt.Sprintf(" Beyond the keys, compact took %.1f bytes a key and fks %.1f.", compact.BytesPerKey, fks.BytesPerKey)
	}
	return Advice{text, []string{"--mode", string(index.KindStatic), "--scheme", string(compact.Scheme)}}
}

// tableAdvice measures a full table, and one at each lighter load asked for.
func (a *analysis) tableAdvice(ctx context.Context, f Function) ([]Advice, error) {
	n := a.present.len()
	loads := []float64{fullLoad}
	for _, load := range slices.Backward(a.Loads) {
		if load < fullLoad && n >= fewKeys {
			loads = append(loads, load)
		}
	}

	_, most := a.sample.distinct()
	home := a.family(f, topBits)()
	text := "If they change, build a table. Its capacity sets its load, which never passes two thirds."
	var advice []Advice
	for _, load := range loads {
		m := tableSlots(int(capacityFor(int64(n), load)))
		lookups, err := a.probeLinearly(ctx, m, home)
		if _, err := cutOff(err); err != nil {
			return nil, err
		}
		if lookups != nil {
			text += fmt.Sprintf(" At a load of %.2f, a hit took %.2f probes and a miss %.2f.",
				float64(n)/float64(m), lookups.Hit.Mean, lookups.Miss.Mean)
		}
		capacity := strconv.FormatInt(capacityFor(most, load), 10)
		advice = append(advice, Advice{text, []string{"--mode", string(index.KindTable), "--capacity", capacity, "--grow"}})
		text = "A larger capacity buys shorter probes, and room for more keys."
	}
	return advice, nil
}
