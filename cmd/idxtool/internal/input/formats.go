package input

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// Format is the syntax of an input.
type Format string

// The formats that --format takes.
const (
	TSV     Format = "tsv"
	CSV     Format = "csv"
	JSONL   Format = "jsonl"
	JSON    Format = "json"
	Lines   Format = "lines"
	CDB     Format = "cdb"
	Pairs   Format = "pairs"
	Postmap Format = "postmap"
)

// A syntax is all that the rest of the package knows of a format.
type syntax struct {
	name       Format
	extensions []string
	about      string
	delimited  bool   // it takes --delimiter
	delimiter  string // its usual one, if it has cells

	// claims, if set, reports whether an input of no named format is surely this.
	claims func(*parser) bool
	parse  func(*parser) error
}

// syntaxes is the table of formats, in the order in which they may claim an input.
func syntaxes() []syntax {
	return []syntax{
		{name: TSV, extensions: []string{".tsv", ".tab"}, about: "cells between tabs, with no quoting",
			delimited: true, delimiter: "\t", parse: (*parser).parseTable},
		{name: CSV, extensions: []string{".csv"}, about: "RFC 4180, with a header",
			delimited: true, delimiter: ",", parse: (*parser).parseTable},
		{name: JSONL, extensions: []string{".jsonl", ".ndjson"}, about: "one JSON object after another",
			claims: (*parser).claimsJSONLines, parse: (*parser).parseJSONLines},
		{name: JSON, extensions: []string{".json"}, about: "an array of objects, or a map of keys to values",
			claims: (*parser).claimsJSON, parse: (*parser).parseJSON},
		{name: Lines, about: "a key on each line", parse: (*parser).parseTable},
		{name: CDB, extensions: []string{".cdb"}, about: "a cdb file, or the text that cdb -d prints",
			claims: (*parser).claimsCDB, parse: (*parser).parseCDB},
		{name: Pairs, about: "a key and then its value, as in k v or k=v",
			delimited: true, parse: (*parser).parsePairs},
		{name: Postmap, about: "pairs in which an indented line continues the last",
			delimited: true, parse: (*parser).parsePairs},
	}
}

// Formats lists every format.
func Formats() (names []Format) {
	for _, s := range syntaxes() {
		names = append(names, s.name)
	}
	return names
}

// Help describes the formats and what may be around them.
func Help() string {
	var b strings.Builder
	b.WriteString("Formats, which are detected unless --format names one:\n")
	for _, s := range syntaxes() {
		fmt.Fprintln(&b, strings.TrimRight(fmt.Sprintf("  %-8s %-50s %s", s.name, s.about, strings.Join(s.extensions, " ")), " "))
	}
	var names []string
	for _, l := range layers() {
		names = append(names, l.name)
	}
	return b.String() + "Any of them may be inside " + strings.Join(names, ", ") + "."
}

// findSyntax returns the first that passes the test, or the zero syntax.
func findSyntax(test func(syntax) bool) syntax {
	all := syntaxes()
	if i := slices.IndexFunc(all, test); i >= 0 {
		return all[i]
	}
	return syntax{}
}

func (f Format) syntax() syntax { return findSyntax(func(s syntax) bool { return s.name == f }) }

// namedFormat returns the format that the flag or the extension gives, if any.
func (p *parser) namedFormat() Format {
	if p.Format != "" {
		return p.Format
	}
	extension := strings.ToLower(filepath.Ext(p.fileName))
	return findSyntax(func(s syntax) bool { return slices.Contains(s.extensions, extension) }).name
}

func (f Format) isPairs() bool { return f == Pairs || f == Postmap }
func (f Format) isJSON() bool  { return f == JSON || f == JSONL }
