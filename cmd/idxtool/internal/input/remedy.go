package input

import (
	"bytes"
	"slices"
	"strings"
	"unicode"

	"github.com/hashidx/hashidx/index"
)

// remedies are the changes to try for a fault. None is known to work.
type remedies struct {
	// cures may be combined with those of other faults.
	cures []change
	// consents take the data as it is, or drop some. One is offered only if it is enough
	// alone, and after the cures, since nearly anything reads cleanly with them.
	consents []change
}

func (f *fault) remedies() (r remedies) {
	p := f.by
	asLines := change{"format": string(Lines)}
	switch f.cause {
	case badEncoding:
		r.cures, r.consents = p.encodings(), oneOf("encoding", "binary")
	case badRow:
		r.cures = slices.Concat(p.comments(f.row), p.splits(true))
	case badSplit, wholeLines:
		r.cures, r.consents = slices.Concat(p.comments(f.row), p.splits(true)), []change{asLines}
	case badObject:
		r.cures = slices.Concat(p.comments(f.row), p.rowPaths())
	case nestedRows:
		r.cures, r.consents = p.rowPaths(), oneOf("rows", wholeDocument)
	case manyColumns:
		r.cures = slices.Concat(p.rowPaths(), p.splits(false))
	case noSuchName:
		r.cures = slices.Concat(p.namedLines(), p.splits(false), p.resplit(CSV))
		if p.summary.Format.isJSON() {
			r.cures = append(p.rowPaths(), change{"ragged": ""}) // a later object may have it
		}
	case droppedCells, paddedKey, paddedCells:
		if !p.hinted.has("value") && !p.hinted.has("whole-row") { // they were for other columns
			r.cures = p.resplit(Pairs)
		}
	case strayQuote:
		r.cures = p.resplit(TSV)
	case quotedCell:
		r.cures = p.resplit(CSV)
	case indented:
		r.cures = oneOf("format", Postmap)
	case title, commentAsRow:
		r.cures = p.comments(f.row)
	case dataAsHeader:
		r.cures, r.consents = append([]change{{"no-header": ""}}, p.guessedSplits()...), []change{{"header": ""}}
	case headerAsData:
		r.cures, r.consents = []change{{"header": ""}}, []change{{"no-header": ""}}
	case assumedHeader:
		r.cures, r.consents = p.guessedSplits(), []change{{"header": ""}, {"no-header": ""}, asLines}
	case repeatedHeader:
		r.consents = []change{skipping(p.summary.HeaderLine).with(change{"no-header": ""})}
	case separatorInKey:
		r.cures = oneOf("key-separator", "\t", "/", "|")
	case separatorInValue:
		r.cures = oneOf("value-separator", "\t", "|", ";")
	case repeatedKey:
		r.cures = oneOf("on-duplicate", index.DuplicateFirst)
		if p.hasValues() {
			r.cures = oneOf("on-duplicate", index.DuplicateJoin)
			r.consents = r.cures
		}
		if p.hasValues() && len(f.leads) == 0 { // or they would keep hardly any key
			r.consents = oneOf("on-duplicate", index.DuplicateJoin, index.DuplicateFirst, index.DuplicateLast)
		}
	}
	r.cures = slices.Concat(f.leads, r.cures)
	return r
}

func (p *parser) hasValues() bool {
	return !p.KeysOnly && (len(p.summary.Values) > 0 || len(p.summary.Keys) == 0 && p.summary.Format != Lines)
}

func (p *parser) encodings() []change {
	if p.hinted.has("encoding") {
		return nil
	}
	if wide := unmarkedUTF16(p.head); wide != "" {
		return oneOf("encoding", wide, "utf-32le", "utf-32be")
	}
	if isBinary(p.head) {
		return nil
	}
	return oneOf("encoding", "windows-1252")
}

// comments proposes each mark that starts the row or a line of the head.
func (p *parser) comments(row []byte) (changes []change) {
	if p.Comment != "" || p.NoComments {
		return nil
	}
	lines := append(p.sampleLines(headSize), row)
	for _, mark := range append(slices.Clip(commentMarks), "[", "```") {
		if slices.ContainsFunc(lines, func(line []byte) bool { return bytes.HasPrefix(bytes.TrimLeft(line, blanks), []byte(mark)) }) {
			changes = append(changes, change{"comment": mark})
		}
	}
	return changes
}

// separators are the usual characters between a key and its value.
const separators = "\t;,|=:"

// splits proposes to split the lines at each character that most of them have, or at
// blanks. The delimiter in use is left out unless again is set.
func (p *parser) splits(again bool) (changes []change) {
	if p.hinted.has("format") || p.hinted.has("delimiter") || p.summary.Format.isJSON() {
		return nil
	}
	lines := slices.DeleteFunc(p.sampleLines(headSize), func(line []byte) bool { return leadingMark(line) != "" })
	lines = lines[:min(len(lines), sampleRows)]
	inMost := func(chars string) bool {
		return 2*len(slices.DeleteFunc(slices.Clone(lines), func(line []byte) bool { return !bytes.ContainsAny(line, chars) })) >= max(len(lines), 1)
	}
	for _, d := range candidateDelimiters(lines) {
		if !inMost(d) || d == p.summary.Delimiter && !again {
			continue
		}
		if named := p.namedFormat(); named == CSV || named == TSV {
			changes = append(changes, change{"delimiter": d})
		}
		changes = append(changes, p.splitAs(Pairs, d), p.splitAs(CSV, d))
	}
	if named := p.namedFormat(); inMost(blanks) && (named == "" || named.isPairs()) {
		changes = append(changes, p.splitAs(Pairs, ""))
	}
	return changes
}

// candidateDelimiters adds to the usual ones any sign that is rare inside a word.
func candidateDelimiters(lines [][]byte) []string {
	found := strings.Split(separators, "")
	for _, r := range string(bytes.Join(lines, nil)) {
		isSign := unicode.IsPunct(r) || unicode.IsSymbol(r) || isWideSpace(r)
		if isSign && (r > unicode.MaxASCII || r == '~' || r == '^') && !slices.Contains(found, string(r)) && len(found) < sampleRows {
			found = append(found, string(r))
		}
	}
	return found
}

// guessedSplits is splits for an input whose format was only detected.
func (p *parser) guessedSplits() []change {
	if p.namedFormat() != "" {
		return nil
	}
	return p.splits(false)
}

// resplit proposes another format with the same delimiter.
func (p *parser) resplit(format Format) []change {
	if p.summary.Delimiter == "" || p.summary.Format == format || p.hinted.has("format") && format != CSV {
		return nil
	}
	return []change{p.splitAs(format, p.summary.Delimiter)}
}

// splitAs keeps the header of a file that is known to be CSV. No delimiter means blanks.
func (p *parser) splitAs(format Format, delimiter string) change {
	c := change{"format": string(format)}
	if delimiter == "" && p.Delimiter != "" {
		delimiter = " "
	}
	if delimiter != "" {
		c["delimiter"] = delimiter
	}
	if format != CSV && p.namedFormat() == CSV && !p.Header && !p.NoHeader && len(p.names()) == 0 && !p.doubted(dataAsHeader) {
		c["header"] = ""
	}
	return c
}

// ragged is not proposed for a delimiter that is itself a guess, as any would then fit.
func (p *parser) ragged() []change {
	if p.hinted.has("delimiter") {
		return nil
	}
	return []change{{"ragged": ""}}
}

// skipTitle proposes to start at a line, unless the input opens with a comment.
func (p *parser) skipTitle(line int64) []change {
	if first := p.sampleLines(1); len(first) > 0 && leadingMark(first[0]) != "" {
		return nil
	}
	return []change{skipping(line - 1)}
}

// namedLines proposes to start at the first lines that hold the names of the columns.
func (p *parser) namedLines() (changes []change) {
	for s := p.sampler(); len(changes) < maxCures && len(p.names()) > 0 && !p.hinted.has("skip"); {
		line, err := s.nextLine()
		if err != nil {
			break
		}
		lacks := func(name string) bool {
			return !bytes.Contains(bytes.ToLower(line), bytes.ToLower([]byte(trimName(name))))
		}
		if s.lines.number > 1 && !slices.ContainsFunc(p.names(), lacks) {
			changes = append(changes, skipping(s.lines.number-1))
		}
	}
	return changes
}

// rowPaths proposes the longest array of objects in a JSON document.
func (p *parser) rowPaths() []change {
	if !p.summary.Format.isJSON() || p.hinted.has("rows") {
		return nil
	}
	if path := longestArray(nil, p.head); path != "" {
		return oneOf("rows", path)
	}
	return nil
}
