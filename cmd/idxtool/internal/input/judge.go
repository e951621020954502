package input

import (
	"net/netip"
	"strings"
	"unicode/utf8"

	"github.com/hashidx/hashidx/index"
)

// judge holds a trial's pairs to a higher standard than a command line's. Flags that a
// user gave say what is meant, but those of a hint are only a guess.
func (t *trial) judge(p *parser, repeated *string) {
	if t.change.has("encoding") && t.share(func(e pair) bool { return isGarbled(e.key) }) >= 0.2 {
		p.doubt(badEncoding, 1, "the keys are not text")
	}
	if t.change.has("format") && p.summary.Format.isPairs() && t.isTable(p.Delimiter) {
		p.doubt(badSplit, 1, "the pairs are rows of a table")
	}
	if t.share(holdsSeparator) > 0.5 || p.summary.Delimiter == "" && t.hasColumns(2, ";", ",", "|") {
		t.blunders++
		if p.summary.Format.isPairs() && p.Delimiter == "" {
			t.leads = oneOf("delimiter", "=")
		}
	}
	t.judgeRepeats(p, repeated)

	// A few rows that are unlike the rest have often been split in the wrong place.
	for _, trait := range []func(pair) bool{
		func(e pair) bool { return strings.ContainsAny(e.key, blanks) },
		func(e pair) bool { return e.value == "" },
		func(e pair) bool { return e.value != "" && isDigit(e.value[0]) },
	} {
		if share := t.share(trait); share > 0 && share < 1 && (share < 0.2 || share > 0.8) {
			t.oddities++
		}
	}
}

// judgeRepeats foresees what the builder will say of repeated keys.
func (t *trial) judgeRepeats(p *parser, repeated *string) {
	counts, commonest := make(map[string]int, len(t.pairs)), ""
	for _, e := range t.pairs {
		if counts[e.key]++; counts[e.key] > counts[commonest] {
			commonest = e.key
		}
	}
	n := counts[commonest]
	// In a hosts file, the first column is the value.
	swapped := commonest != "" && n > 2 && 2*n > len(t.pairs) || n > 1 && isAddress(commonest)
	var swap []change
	if swapped && p.impliesValue() && !p.choseColumns() && len(p.summary.Values) == 1 &&
		(t.change.has("on-duplicate") || p.OnDuplicate == "" || p.OnDuplicate == index.DuplicateFail) {
		t.blunders++
		swap = []change{{"key": "2", "value": "1"}}
		t.leads = append(t.leads, swap...)
	}
	if p.OnDuplicate == index.DuplicateFail && (n > 1 || repeated != nil && !p.isComment([]byte(*repeated))) {
		p.doubt(repeatedKey, 1, "a key is repeated").try(swap...)
	}
}

// share returns the part of the pairs that pass the test.
func (t *trial) share(test func(pair) bool) float64 {
	n := 0
	for _, e := range t.pairs {
		if test(e) {
			n++
		}
	}
	return float64(n) / float64(len(t.pairs))
}

// isTable reports whether reading pairs has left columns in the value, or cut a quoted key.
func (t *trial) isTable(delimiter string) bool {
	return delimiter != "" && delimiter != " " && t.hasColumns(1, delimiter) ||
		t.share(func(e pair) bool { return strings.HasPrefix(e.key, `"`) }) > 0
}

// hasColumns reports whether all the values hold one of the delimiters equally often.
func (t *trial) hasColumns(least int, delimiters ...string) bool {
	for _, d := range delimiters {
		n := strings.Count(t.pairs[0].value, d)
		if n >= least && len(t.pairs) > 1 && t.share(func(e pair) bool { return strings.Count(e.value, d) == n }) == 1 {
			return true
		}
	}
	return false
}

// holdsSeparator reports whether the line was split beside its separator, not at it. URLs, numbers, times and
// addresses hold separators of their own.
func holdsSeparator(e pair) bool {
	if len(e.value) > 1 && strings.IndexByte(separators, e.value[0]) >= 0 && e.value[1] == ' ' ||
		isShellWord(e.key) && strings.Contains(e.value, "=") {
		return true
	}
	if strings.Contains(e.key, "://") || strings.Trim(e.key, "0123456789abcdefABCDEF:.") == "" && !strings.HasSuffix(e.key, ":") ||
		strings.Trim(e.key, "0123456789,.") == "" {
		return false
	}
	return strings.ContainsAny(strings.TrimRight(e.key, "="), separators)
}

func isGarbled(text string) bool {
	return strings.ContainsFunc(text, isControl) || utf8.ValidString(text) && strings.ContainsRune(text, utf8.RuneError)
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isAddress(text string) bool {
	_, err := netip.ParseAddr(text)
	return err == nil
}
