// Package input reads keys and values from the text files that people have.
//
// An input passes through four steps: unpacking, decoding to UTF-8, a
// parser for its format, and the choice of columns. Bytes are never trimmed,
// folded or replaced on the way. Where a file can be read in two ways, an error or
// a warning names the line, and hints name the flags that were seen to settle it.
package input

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hashidx/hashidx/index"
)

// Limits that keep memory bounded whatever the input.
const (
	DefaultMaxRecord = 64 << 20
	maxColumns       = 1 << 16
	maxDepth         = 1000
)

// Options say how to read. Most fields are command-line flags of the same
// name, and the zero value detects all that can be detected.
type Options struct {
	Format       Format
	Keys, Values []string // column names, or numbers from 1
	KeySeparator *string  // nil means a tab
	KeysOnly     bool     // every value is empty, however many columns there are
	WholeRow     bool     // the value is the row as written
	Rows         string   // the path to the rows in a JSON document
	Header       bool
	NoHeader     bool
	Delimiter    string
	Encoding     string
	Comment      string
	NoComments   bool // not even in a format that has them by default
	// TrailingComments lets the prefix, by default #, end a line where it follows a blank.
	TrailingComments bool
	Skip             *int // lines to drop from the top; nil looks for a title
	Ragged           bool // missing cells are empty and extra cells are dropped
	MaxRecord        int  // zero means DefaultMaxRecord

	// Diff is set if the inputs are the output of diff, for [Reader.Edits].
	Diff bool
	// OnDuplicate is what will become of a repeated key, so that a hint can foresee it. It is
	// empty for a command with no such flag.
	OnDuplicate index.DuplicatePolicy
	// ValueSeparator is what joins values under that policy. A value that holds it gets a warning.
	ValueSeparator string

	Stdin io.Reader
	// Keep, if set, chooses the keys to hand over. The other rows count as skipped.
	Keep func(key []byte) bool
	// ExpiredBy, if set, skips the rows whose deadline has come by then.
	ExpiredBy time.Time
	// WithIndex, if set, calls use if the regular file at path is an index.
	WithIndex func(path string, use func(index.Reader) error) error
	// Warn, if set, is called from the loop over [Reader.Entries].
	Warn func(message string)

	hinted change // the flags that a trial added
}

// resolve returns a checked copy of o with the defaults filled in.
func (o Options) resolve() (Options, error) {
	o.MaxRecord = cmp.Or(o.MaxRecord, DefaultMaxRecord)
	o.KeySeparator = new(SpellTab(*cmp.Or(o.KeySeparator, new("\t"))))
	o.Delimiter = SpellTab(o.Delimiter)
	if o.TrailingComments && !o.NoComments {
		o.Comment = cmp.Or(o.Comment, defaultComment)
	}
	if o.OnDuplicate == index.DuplicateJoin {
		o.ValueSeparator = cmp.Or(o.ValueSeparator, "\n")
	}
	names := o.names()
	switch {
	case o.Format != "" && o.Format.syntax().name == "":
		return o, fmt.Errorf("unknown format %q; choose one of %q", o.Format, Formats())
	case o.Header && o.NoHeader:
		return o, errors.New("--header and --no-header contradict each other")
	case o.TrailingComments && o.NoComments:
		return o, errors.New("--trailing-comments and --comment '' contradict each other")
	case o.KeysOnly && len(o.Values) > 0:
		return o, errors.New("--keys-only and --value contradict each other")
	case o.WholeRow && (o.KeysOnly || len(o.Values) > 0):
		return o, errors.New("--whole-row is the value, so it contradicts --value and --keys-only")
	case o.NoHeader && len(names) > 0:
		return o, fmt.Errorf("with --no-header no column has the name %q; give its number", names[0])
	case utf8.RuneCountInString(o.Delimiter) > 1 || strings.ContainsAny(o.Delimiter, "\"\r\n"):
		return o, fmt.Errorf("--delimiter %q: give one character, not a quote or a line break", o.Delimiter)
	case o.Delimiter != "" && o.Format != "" && !o.Format.syntax().delimited:
		return o, fmt.Errorf("--delimiter is not for --format %s", o.Format)
	case o.Skip != nil && *o.Skip < 0:
		return o, fmt.Errorf("--skip %d is negative", *o.Skip)
	}
	_, err := lookupCharset(o.Encoding)
	return o, err
}

// SpellTab takes the ways to write a tab that a shell leaves alone.
func SpellTab(text string) string {
	if text == `\t` || text == "tab" {
		return "\t"
	}
	return text
}

func (o *Options) choseColumns() bool { return len(o.Keys)+len(o.Values) > 0 }

// impliesValue reports whether the value is whatever column is left.
func (o *Options) impliesValue() bool { return len(o.Values) == 0 && !o.KeysOnly && !o.WholeRow }

// names returns the columns that were chosen by name and not by number.
func (o *Options) names() []string {
	return slices.DeleteFunc(slices.Concat(o.Keys, o.Values), func(col string) bool {
		_, ok := columnNumber(col)
		return ok
	})
}

func columnNumber(col string) (n int, ok bool) {
	u, err := strconv.ParseUint(col, 10, 31)
	return int(u), err == nil
}
