package input

import (
	"maps"
	"strconv"
	"strings"

	"github.com/hashidx/hashidx/index"
)

// A change is flags to add to the command line: their values by their names.
type change map[string]string

// A hintFlag is a flag that a hint may name.
type hintFlag struct {
	name     string
	isSwitch bool
	cost     int // more for a flag that may drop data
	set      func(o *Options, value string)
}

// hintFlags are in the order in which a hint spells them.
var hintFlags = []hintFlag{
	{"format", false, 1, func(o *Options, v string) { o.Format = Format(v) }},
	{"delimiter", false, 1, func(o *Options, v string) { o.Delimiter = v }},
	{"encoding", false, 1, func(o *Options, v string) { o.Encoding = v }},
	{"rows", false, 1, func(o *Options, v string) { o.Rows = v }},
	{"header", true, 1, func(o *Options, _ string) { o.Header = true }},
	{"no-header", true, 1, func(o *Options, _ string) { o.NoHeader = true }},
	{"skip", false, 2, func(o *Options, v string) { n, _ := strconv.Atoi(v); o.Skip = &n }},
	{"comment", false, 1, func(o *Options, v string) { o.Comment, o.NoComments = v, v == "" }},
	{"trailing-comments", true, 1, func(o *Options, _ string) { o.TrailingComments = true }},
	{"key", false, 1, func(o *Options, v string) { o.Keys = append(append([]string{}, o.Keys...), v) }},
	{"value", false, 1, func(o *Options, v string) { o.Values = append(append([]string{}, o.Values...), v) }},
	{"key-separator", false, 1, func(o *Options, v string) { o.KeySeparator = &v }},
	{"whole-row", true, 1, func(o *Options, _ string) { o.WholeRow = true }},
	{"keys-only", true, 5, func(o *Options, _ string) { o.KeysOnly = true }},
	{"ragged", true, 4, func(o *Options, _ string) { o.Ragged = true }},
	{"on-duplicate", false, 3, func(o *Options, v string) { o.OnDuplicate = index.DuplicatePolicy(v) }},
	{"value-separator", false, 1, func(o *Options, v string) { o.ValueSeparator = v }},
}

// oneOf returns a change for each value of a flag.
func oneOf[T ~string](name string, values ...T) (changes []change) {
	for _, v := range values {
		changes = append(changes, change{name: string(v)})
	}
	return changes
}

func skipping(lines int64) change { return change{"skip": strconv.FormatInt(lines, 10)} }

func (c change) has(name string) bool {
	_, ok := c[name]
	return ok
}

// with returns c and more together. Where both have a flag, more wins.
func (c change) with(more change) change {
	both := change{}
	maps.Copy(both, c)
	maps.Copy(both, more)
	return both
}

func (c change) includes(part change) bool { return maps.Equal(c, c.with(part)) }

// apply returns the options of the command line with c at its end.
func (c change) apply(o Options) (Options, error) {
	for _, f := range hintFlags {
		if c.has(f.name) {
			f.set(&o, c[f.name])
		}
	}
	o.hinted = c
	return o.resolve()
}

func (c change) cost() (sum int) {
	for _, f := range hintFlags {
		if c.has(f.name) {
			sum += f.cost
		}
	}
	return sum
}

// String spells the flags for a shell.
func (c change) String() string {
	var words []string
	for _, f := range hintFlags {
		if c.has(f.name) {
			if words = append(words, "--"+f.name); !f.isSwitch {
				words = append(words, shellQuote(c[f.name]))
			}
		}
	}
	return strings.Join(words, " ")
}

func shellQuote(word string) string {
	if word == "\t" {
		return "tab"
	}
	if word != "" && word[0] != '-' && strings.Trim(strings.ToLower(word), "abcdefghijklmnopqrstuvwxyz0123456789._/-") == "" {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'"'"'`) + "'"
}
