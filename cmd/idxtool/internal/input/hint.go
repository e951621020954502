package input

// A hint is a tested claim. Each fault proposes changes to the command line (remedy.go),
// and the start of the input is read again with each (trial.go). If that reading has a
// fault too, its remedies are added and tried in turn. Only readings that end clean are
// offered, so a remedy may be a wild guess.

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	maxTrials = 150
	maxCures  = 3 // that are shown
)

// A Hint is flags with which the start of an input was read cleanly.
type Hint struct {
	Flags      string // to add to the command line, spelled for a shell
	Key, Value string // the first pair that they gave
	Warnings   int    // that remain, about data that may be meant as it stands
}

// Hints are alternatives, the best first.
type Hints []Hint

// String returns lines to put after a message, each with a newline before it.
func (hints Hints) String() string {
	var b strings.Builder
	for i, h := range hints {
		lead, rest := "try", ""
		if i > 0 {
			lead = " or"
		}
		if h.Warnings > 0 {
			rest = "; " + output.Count(int64(h.Warnings), "warning")
		}
		fmt.Fprintf(&b, "\n  %s %s  (first pair: %s -> %s%s)", lead, h.Flags, output.Quote(h.Key), output.Quote(h.Value), rest)
	}
	return b.String()
}

// hints returns the flags that rid the input of its doubts, and of its failure if any.
func (s *sample) hints(doubts []*fault, failure *fault) Hints {
	if s == nil || failure != nil && failure.cause == 0 {
		return nil
	}
	faults := doubts
	if failure != nil {
		faults = append(slices.Clip(doubts), failure)
	}
	for _, f := range faults {
		s = s.including(f.row)
	}
	if failure != nil && !s.read(nil).has(failure.cause) {
		faults = []*fault{failure} // or curing a doubt would pass for curing this
	}
	return s.search(faults, failure)
}

// duplicateHints is hints for an error that only the builder finds.
func (s *sample) duplicateHints(key string) Hints {
	if s == nil {
		return nil
	}
	t := s.read(nil)
	if !t.has(repeatedKey) {
		knowing := *s
		knowing.repeated = &key
		s, t = &knowing, knowing.read(nil)
	}
	if !t.has(repeatedKey) {
		return nil
	}
	return s.search(t.faults, t.faults[len(t.faults)-1])
}

// search returns the hints for faults, of which the last may be a failure.
func (s *sample) search(faults []*fault, failure *fault) (hints Hints) {
	var cures, consents []change
	flawed := false
	for _, f := range faults {
		r := f.remedies()
		if f.cause != repeatedKey || !flawed { // or else the keys are yet to change
			cures = append(cures, r.cures...)
		}
		if failure == nil || f == failure {
			consents = append(consents, r.consents...)
		}
		flawed = flawed || f.cause&remarks == 0
	}
	helps := func(t *trial) bool { return t.isClean() && (flawed || t.remarks < len(faults)) }

	chosen := best(s.explore(cures, helps))
	for i, t := range chosen {
		chosen[i] = s.shorten(t)
	}
	for _, c := range consents {
		if t := s.read(c); helps(t) && !slices.ContainsFunc(chosen, t.sameResult) {
			chosen = append(chosen, t)
		}
	}
	for _, t := range chosen {
		hints = append(hints, Hint{t.change.String(), t.first.key, t.first.value, t.remarks})
	}
	return hints
}

// explore tries each change, and then each with the cures for what it leaves, the
// shortest first. It returns the trials that help.
func (s *sample) explore(queue []change, helps func(*trial) bool) (found []*trial) {
	tried := map[string]bool{}
	for ; len(queue) > 0 && len(tried) < maxTrials; queue = queue[1:] {
		c := queue[0]
		if tried[c.String()] {
			continue
		}
		tried[c.String()] = true
		t := s.read(c)
		if helps(t) {
			found = append(found, t)
		}
		for _, cure := range t.cures() {
			queue = append(queue, c.with(cure))
		}
	}
	return found
}

// shorten drops each flag about the first lines that a later flag has made needless.
func (s *sample) shorten(t *trial) *trial {
	for _, name := range []string{"header", "no-header", "skip", "comment"} {
		if !t.change.has(name) || len(t.change) == 1 {
			continue
		}
		c := maps.Clone(t.change)
		delete(c, name)
		if shorter := s.read(c); shorter.isClean() && shorter.remarks <= t.remarks && shorter.sameResult(t) {
			t = shorter
		}
	}
	return t
}

// best ranks clean trials, and drops those that are plainly worse than the first or say
// nothing new.
func best(trials []*trial) (chosen []*trial) {
	slices.SortStableFunc(trials, func(a, b *trial) int {
		return cmp.Or(a.blunders-b.blunders, a.remarks-b.remarks, a.oddities-b.oddities, a.change.cost()-b.change.cost())
	})
	for _, t := range trials {
		top := trials[0]
		worse := t.blunders > top.blunders || t.remarks > top.remarks || t.oddities > top.oddities && t.keySum != top.keySum
		needless := slices.ContainsFunc(chosen, func(better *trial) bool { return t.sameResult(better) || t.change.includes(better.change) })
		if !worse && !needless && len(chosen) < maxCures {
			chosen = append(chosen, t)
		}
	}
	return chosen
}
