package analyze

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/xml"
	"errors"
	"math"
	"math/big"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/analyze/scheme"
	"github.com/hashidx/hashidx/index"
)

var usual = Options{Loads: []float64{0.5, 0.75, 0.9}}

// analyzed measures all the keys, and checks that the report can be written.
func analyzed(t *testing.T, keys []string, opts Options) *Report {
	t.Helper()
	r, err := Run(t.Context(), sampleOf(t, len(keys)+1, keys), opts)
	if err != nil {
		t.Fatal(err)
	}
	out := bytes.NewBuffer(r.SVG())
	if err := errors.Join(r.WriteText(out), r.WriteJSON(out)); err != nil {
		t.Fatal(err)
	}
	for _, bad := range []string{"NaN", "Inf", "%!"} {
		if strings.Contains(out.String(), bad) {
			t.Fatalf("%s in:\n%s", bad, out)
		}
	}
	return r
}

func within5Percent(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got/want-1) > 0.05 {
		t.Errorf("%s is %.3f, want %.3f within 5%%", what, got, want)
	}
}

func TestAGoodHashMeetsTheory(t *testing.T) {
	w := newWorkload(sampleOf(t, 100_000, numbered("key-%d", 100_000)))
	a := &analysis{Options: Options{Loads: []float64{0.5, 0.75}, Hash: xxh64, Reduction: topBits}, workload: w, sample: &Sample{}}
	results, err := a.measureSchemes(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		scheme          string
		load, hit, miss float64
		churnProof      bool
	}{
		{"chaining", 0.5, 1.25, 1.5, true},
		{"chaining", 0.75, 1.375, 1.75, true},
		{"linear-shift", 0.5, 1.5, 2.5, true},
		{"linear-shift", 0.75, 2.5, 8.5, true},
		{"linear-tombstones", 0.5, 1.5, 2.5, false},
		{"linear-tombstones", 0.75, 2.5, 8.5, false},
		{"quadratic", 0.5, 1.443, 2.193, false},
		{"quadratic", 0.75, 2.011, 4.636, false},
		{"double", 0.5, 1.386, 2, false},
		{"double", 0.75, 1.848, 4, false},
		{"cuckoo", 0.45, 1.341, 2, true},
	} {
		name := c.scheme + " at " + formatLoad(c.load)
		r := results[slices.IndexFunc(results, func(r SchemeResult) bool { return r.Scheme == c.scheme && r.Load == c.load })]
		if math.Abs(r.Theory.Hit-c.hit) > 0.01 || math.Abs(r.Theory.Miss-c.miss) > 0.02 {
			t.Errorf("%s: theory is %v, want %v and %v", name, r.Theory, c.hit, c.miss)
		}
		within5Percent(t, name+": a hit", r.Before.Hit.Mean, c.hit)
		within5Percent(t, name+": a miss", r.Before.Miss.Mean, c.miss)
		if c.churnProof {
			within5Percent(t, name+": a miss after churn", r.After.Miss.Mean, c.miss)
		} else if r.After.Miss.Mean < 1.1*c.miss {
			t.Errorf("%s: tombstones left a miss at %.2f probes", name, r.After.Miss.Mean)
		}
		worst := max(r.Before.Hit.Worst, r.Before.Miss.Worst, r.After.Hit.Worst, r.After.Miss.Worst)
		if c.scheme == "cuckoo" && worst != 2 {
			t.Errorf("cuckoo took %d probes", worst)
		}
	}

	perfect, err := a.measurePerfect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	fks := perfect[1]
	within5Percent(t, "the slots of FKS", float64(fks.Slots), 2*100_000)
	if fks.MeanDraws <= 1 || fks.MeanDraws > 2 {
		t.Errorf("FKS took %.2f draws a bucket", fks.MeanDraws)
	}
}

func TestCollisionsBesideChance(t *testing.T) {
	for _, f := range analyzed(t, numbered("key-%d", 10_000), Options{Loads: []float64{0.5}}).Functions {
		switch f.Hash {
		case xxh64, universal:
			within5Percent(t, string(f.Hash)+" with "+string(f.Reduction), float64(f.Collisions), f.Expected)
		case componentSum:
			if f.CutOff == "" || f.Linear != nil || f.Collisions < f.EqualCodes || float64(f.EqualCodes) < 100*f.Expected {
				t.Errorf("the component sum is not reported as hopeless: %+v", f)
			}
		}
	}
}

func TestAnagramsCollideInPairs(t *testing.T) {
	for _, f := range analyzed(t, []string{"stop", "pots", "tops", "ab", "ba"}, usual).Functions {
		// In 11 slots the two sums, 454 and 195, have different remainders.
		if f.Hash == componentSum && f.Reduction == division && (f.EqualCodes != 4 || f.Collisions != 4 || f.Expected != 10.0/11) {
			t.Errorf("got %+v, want 4 pairs where chance gives 10/11", f)
		}
	}
}

func TestAHopelessPassStopsAtItsBudget(t *testing.T) {
	const n = 100_000
	total := 0
	_, err := schemeBudget.pass(t.Context(), "hits", span{0, n}, func(k scheme.Key) (int, error) {
		total += int(k) // as when all keys have one home
		return int(k), nil
	})
	if !errors.Is(err, overBudgetError{"hits", schemeBudget}) || total > int(schemeBudget+1)*n {
		t.Errorf("got %v after %d probes", err, total)
	}
}

// collidingKeys returns keys with one XXH64 value under practically every seed.
func collidingKeys(n int) []string {
	const p1, p2 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F
	inverse := new(big.Int).ModInverse(new(big.Int).SetUint64(p2), new(big.Int).Lsh(big.NewInt(1), 64)).Uint64()
	var keys []string
	for d := range uint64(n) {
		key := make([]byte, 64)
		binary.LittleEndian.PutUint64(key, d<<33*inverse)
		binary.LittleEndian.PutUint64(key[32:], -(d*p1)*inverse)
		keys = append(keys, string(key))
	}
	return keys
}

func TestAdvice(t *testing.T) {
	for _, c := range []struct {
		name     string
		keys     []string
		says     string
		capacity []string
		common   string
	}{
		{"no keys", nil, "no keys", nil, ""},
		{"one key", []string{"a"}, "Keep it", []string{"1"}, "--hash xxh64"},
		{"the empty key", []string{""}, "Keep it", []string{"1"}, "--hash xxh64"},
		{"keys like strangers", []string{"a", "a#0", "a#1", "a#2", "a#3", "a#0#4"}, "Keep it", []string{"6"}, "--hash xxh64"},
		{"small integers", numbered("%d", 1200), "fill 100% of their range", []string{"1200", "1600"}, "--hash xxh64"},
		{"large integers", []string{"0", "9223372036854775807"}, "Keep it", []string{"2"}, "--hash xxh64"},
		{"duplicates", []string{"a", "b", "a", "c", "a"}, "repeated in 2 rows", []string{"3"}, "--hash xxh64 --on-duplicate first"},
		{"a few collisions", collidingKeys(8), "same code to 28 pairs", []string{"8"}, "--hash universal"},
		{"many collisions", collidingKeys(1500), "awkward", []string{"1500", "2000"}, "--hash universal"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var text string
			var got, want []string
			for _, a := range analyzed(t, c.keys, usual).Advice {
				if text += a.Text; a.Flags != nil {
					got = append(got, strings.Join(a.Flags, " "))
				}
			}
			if c.keys != nil {
				want = []string{"--mode static --scheme compact " + c.common}
			}
			for _, capacity := range c.capacity {
				want = append(want, "--mode table --capacity "+capacity+" --grow "+c.common)
			}
			if !slices.Equal(got, want) || !strings.Contains(text, c.says) {
				t.Errorf("got %q\n%s\nwant %q and %q", got, text, want, c.says)
			}
		})
	}
}

func TestCollidingKeysAreCutOffUntilTheHashChanges(t *testing.T) {
	for _, hash := range []Function{xxh64, universal} {
		r := analyzed(t, collidingKeys(1500), Options{Loads: []float64{0.4}, Hash: hash})
		for _, s := range r.Schemes[1:] {
			if cut := s.CutOff != ""; cut != (hash == xxh64) {
				t.Errorf("%s with %s: cut off is %t", s.Scheme, hash, cut)
			}
		}
		for _, p := range r.Perfect {
			if p.Hash != index.HashUniversal {
				t.Errorf("%s, starting from %s, ended with %s", p.Scheme, hash, p.Hash)
			}
		}
	}
}

func TestDirectAddressingJudgesAllKeys(t *testing.T) {
	r, err := Run(t.Context(), sampleOf(t, 100, numbered("%d0", 1001)[1:]), usual)
	if err != nil {
		t.Fatal(err)
	}
	one := Probes{Mean: 1, Worst: 1}
	if d := r.Schemes[0]; d.Slots != 10_001 || d.BytesPerKey != 80.008 || *d.After != (Lookups{one, one}) {
		t.Errorf("got %+v", d)
	}
}

// Its strangers are too long for any index, and must count as absent.
func TestTheLongestKey(t *testing.T) {
	a := &analysis{workload: newWorkload(sampleOf(t, 1, []string{strings.Repeat("k", index.MaxKeySize)}))}
	a.absent.hi = a.absent.lo + 1
	if results, err := a.measurePerfect(t.Context()); err != nil || len(results) != 2 {
		t.Errorf("got %v, %v", results, err)
	}
}

// The advice rests on how a table file turns its capacity into slots.
func TestTableSlotsMatchesTheFiles(t *testing.T) {
	const capacity, slotsInABlock = 100_001, 512
	table, err := index.Create(filepath.Join(t.TempDir(), "t.idx"), &index.Options{Capacity: capacity})
	if err != nil {
		t.Fatal(err)
	}
	stats, err := table.Stats()
	if err := errors.Join(err, table.Close()); err != nil {
		t.Fatal(err)
	}
	if extra := int(stats.Slots) - tableSlots(capacity); extra < 0 || extra >= slotsInABlock {
		t.Errorf("a file has %d slots, want %d rounded up to a block", stats.Slots, tableSlots(capacity))
	}
}

func TestChartHasACurveAndMarksForEachScheme(t *testing.T) {
	var svg struct {
		Curves []struct{} `xml:"polyline"`
		Marks  []struct {
			X float64 `xml:"cx,attr"`
			Y float64 `xml:"cy,attr"`
		} `xml:"circle"`
	}
	if err := xml.Unmarshal(analyzed(t, numbered("key-%d", 500), usual).SVG(), &svg); err != nil {
		t.Fatal(err)
	}
	// Five schemes at three loads and cuckoo at one, before and after churn.
	const panels, marks, legend = 2, (5*3 + 1) * 2, 2
	if len(svg.Curves) != panels*6 || len(svg.Marks) != panels*marks+legend {
		t.Fatalf("%d curves and %d marks", len(svg.Curves), len(svg.Marks))
	}
	for _, m := range svg.Marks[:panels*marks] {
		if m.X < 0 || m.X > chartWidth || m.Y < panelTop || m.Y > panelTop+panelHeight {
			t.Errorf("a mark at %v is outside its panel", m)
		}
	}
}

func TestRunStopsWhenCanceled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := Run(ctx, sampleOf(t, 1, []string{"a"}), usual); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
