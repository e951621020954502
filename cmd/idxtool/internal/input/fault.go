package input

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// A fault is an error in an input, or a doubt about it, which becomes a warning. It says
// what was seen and makes no guess at the flags that would help: see hint.go.
type fault struct {
	at    Position
	err   error
	cause cause

	by    *parser
	row   []byte   // a copy of the row at hand, which may lie beyond the sample
	leads []change // flags worth trying that only the finder knows
}

func (f *fault) String() string { return f.at.String() + ": " + f.err.Error() }

// try adds flags that may cure the fault.
func (f *fault) try(leads ...change) { f.leads = append(f.leads, leads...) }

// A faultError is a fault that ends the input.
type faultError struct{ *fault }

func (e faultError) Error() string { return e.String() }
func (e faultError) Unwrap() error { return e.err }

func (e faultError) try(leads ...change) error {
	e.fault.try(leads...)
	return e
}

// A cause is a kind of fault, and selects the flags that are tried. An input gets at most
// one warning for each.
type cause uint64

const (
	badEncoding cause = 1 << iota
	badRow            // it is not of the format, or does not fit the other rows
	badSplit          // the format or the delimiter may be wrong
	badObject         // JSON that is not where or what the rows should be
	manyColumns
	noSuchName
	repeatedKey
	separatorInKey
	separatorInValue

	wholeLines
	droppedCells
	strayQuote
	indented
	title
	dataAsHeader
	headerAsData
	assumedHeader
	commentAsRow
	trailingComment
	rowAsComment
	nestedRows

	paddedKey
	paddedCells
	emptyKey
	quotedCell
	loneCR
	numberAsName
	repeatedHeader
	wideSpace
	severalKeys
	shellWord

	// Remarks are doubts about data that may well be meant as it stands. A hint may
	// leave them, if no other flags do better.
	remarks = paddedKey | paddedCells | emptyKey | quotedCell | loneCR | numberAsName | repeatedHeader |
		wideSpace | severalKeys | shellWord
)

// errorf returns an error that no flag would cure.
func (p *parser) errorf(line int64, format string, args ...any) error {
	return p.refuse(0, line, format, args...)
}

func (p *parser) refuse(c cause, line int64, format string, args ...any) faultError {
	f := &fault{at: Position{p.summary.Name, line}, err: fmt.Errorf(format, args...), cause: c, by: p}
	if c != 0 && len(p.rowText) < sampleSize {
		f.row = bytes.Clone(p.rowText)
	}
	return faultError{f}
}

// doubt notes a warning, unless the input has had one for the cause.
func (p *parser) doubt(c cause, line int64, format string, args ...any) *fault {
	if p.doubted(c) {
		return new(fault)
	}
	f := p.refuse(c, line, format, args...).fault
	p.causes, p.doubts = p.causes|c, append(p.doubts, f)
	return f
}

func (p *parser) doubted(c cause) bool { return p.causes&c != 0 }

// report sends the warnings that are waiting, and returns err. Whichever comes last
// carries the hints for them all.
func (p *parser) report(err error) error {
	doubts := p.doubts
	p.doubts = nil
	var hints Hints
	if failure, ok := errors.AsType[faultError](err); ok || err == nil && len(doubts) > 0 {
		hints = p.sample.hints(doubts, failure.fault)
	}
	for i, d := range doubts {
		if err == nil && i == len(doubts)-1 {
			p.out.warn(d.String() + hints.String())
		} else {
			p.out.warn(d.String())
		}
	}
	if err != nil && len(hints) > 0 {
		return fmt.Errorf("%w%v", err, hints)
	}
	return err
}

// readError places an error from below the parser. It lets io.EOF through.
func (p *parser) readError(line int64, err error) error {
	switch {
	case errors.Is(err, io.EOF):
		return io.EOF
	case errors.Is(err, errTooLong):
		p.rowText = nil
		return p.refuse(badObject, line, "a record is %w %s; if that is right, raise --max-record", err, output.Size(int64(p.MaxRecord)))
	}
	return p.errorf(line, "%w", err)
}

// ignoreEOF turns the end of the input into success.
func ignoreEOF(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
