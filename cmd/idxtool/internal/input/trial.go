package input

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/hashidx/hashidx/index"
)

// sampleSize is how much of an input is kept to try hints on.
const sampleSize = 256 << 10

// errSampleEnd ends a sample that is not the whole input. Unlike io.EOF it makes no
// fault of a row or a document that is cut in two.
var errSampleEnd = errors.New("end of the sample")

// A sample is the start of an input, unpacked but not decoded.
type sample struct {
	text     []byte
	partial  bool
	decoded  bool // on its way to the parser, so a row cannot be put back
	fileName string
	opts     Options
	repeated *string // a key that is known to come again beyond the sample
}

// including returns a sample that has the row, at its end if it lay beyond.
func (s *sample) including(row []byte) *sample {
	if s.decoded || bytes.Contains(s.text, row) {
		return s
	}
	// Cut at the end of a line, and if possible not inside a quoted cell.
	end, anyEnd, quoted := 0, 0, false
	for i, c := range s.text {
		if quoted = quoted != (c == '"'); c == '\n' || c == '\r' {
			if anyEnd = i + 1; !quoted {
				end = anyEnd
			}
		}
	}
	if end < anyEnd/2 { // a stray quote
		end = anyEnd
	}
	longer := *s
	longer.text, longer.partial = slices.Concat(s.text[:end], row, []byte("\n")), false
	return &longer
}

type pair struct{ key, value string }

// A trial is the result of reading a sample with a change to the flags.
type trial struct {
	change change
	pairs  []pair   // only until the trial is judged
	faults []*fault // the doubts, and then the error
	leads  []change // that might do better, though nothing is at fault

	rows           int
	first          pair
	keySum, allSum uint64

	// What counts against a clean reading, the worst first.
	blunders, remarks, oddities int
}

// read parses the sample just as the input would be parsed.
func (s *sample) read(c change) *trial {
	t := &trial{change: c}
	opts, err := c.apply(s.opts)
	if err != nil {
		return t // it contradicts the command line
	}
	var text io.Reader = bytes.NewReader(s.text)
	if s.partial {
		text = io.MultiReader(text, failingReader{errSampleEnd})
	}
	p := &parser{Options: opts, trial: t, sought: sought{}, fileName: s.fileName, head: s.text[:min(len(s.text), headSize)]}
	if err = p.parseContent(text); err == nil {
		err = p.sought.check(p.Values)
	}
	if failure, ok := errors.AsType[faultError](err); ok && !errors.Is(err, errSampleEnd) {
		t.faults = slices.Concat(p.doubts, []*fault{failure.fault})
	} else if len(t.pairs) > 0 {
		t.judge(p, s.repeated)
		t.faults = p.doubts
		t.sumUp(p)
	}
	t.pairs = nil
	return t
}

// sumUp keeps what is needed to show the trial, and to tell it from others.
func (t *trial) sumUp(p *parser) {
	t.rows, t.first = len(t.pairs), t.pairs[0]
	keys, all := xxhash.New(), xxhash.New()
	_, _ = all.WriteString(t.change["on-duplicate"] + p.ValueSeparator) // a hash takes everything
	for i, e := range t.pairs {
		_, _ = keys.WriteString(e.key + "\n")
		_, _ = all.WriteString(e.key + "\n" + e.value + "\n")
		if i > 0 && e.key == t.first.key && p.OnDuplicate == index.DuplicateJoin {
			t.first.value += p.ValueSeparator + e.value
		} else if e.key == t.first.key && p.OnDuplicate != index.DuplicateFirst {
			t.first.value = e.value
		}
	}
	t.keySum, t.allSum = keys.Sum64(), all.Sum64()
	for _, f := range t.faults {
		if f.cause&remarks != 0 {
			t.remarks++
		}
	}
}

func (t *trial) isClean() bool { return t.rows > 0 && t.remarks == len(t.faults) }

func (t *trial) has(c cause) bool {
	return slices.ContainsFunc(t.faults, func(f *fault) bool { return f.cause == c })
}

func (t *trial) sameResult(other *trial) bool { return t.allSum == other.allSum }

// cures returns what to try next: the cures for the first fault that must go, or else
// those for the remarks.
func (t *trial) cures() []change {
	cures := t.leads
	for _, f := range t.faults {
		if f.cause&remarks == 0 {
			return f.remedies().cures
		}
		cures = append(cures, f.remedies().cures...)
	}
	return cures
}
