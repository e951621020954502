package input

import (
	"bytes"
	"encoding/json"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

var (
	dumpStart = lazy.Regexp(`^\s*\{\s*"(key|value)(_base64)?"\s*:`)
	dumpLine  = lazy.Regexp(`^\s*\{\s*"key(_base64)?"\s*:\s*"([^"\\]|\\.)*"\s*,\s*"value(_base64)?"\s*:`)
)

// claimsJSONLines tells JSON Lines from JSON. One line with one object could be
// either: it is a row if it looks like a line of a dump, or if columns were chosen.
func (p *parser) claimsJSONLines() bool {
	named, lines := p.namedFormat(), p.sampleLines(2)
	if named == "" && !p.claimsJSON() || len(lines) == 0 || !bytes.HasPrefix(bytes.TrimSpace(lines[0]), []byte("{")) {
		return false
	}
	if len(lines) > 1 {
		return json.Valid(lines[0])
	}
	return dumpLine().Match(lines[0]) || named == "" && dumpStart().Match(lines[0]) || p.choseColumns()
}

// parseJSONLines takes a line at a time, which is fast, for as long as each is one
// object. The rest goes to the parser that does not care for lines.
func (p *parser) parseJSONLines() error {
	if p.Rows != "" {
		return p.parseJSON()
	}
	objects := &objectReader{parser: p}
	for {
		line, err := p.nextLine()
		if err != nil {
			return objects.finish(err)
		}
		switch line = bytes.Trim(line, jsonSpace); {
		case len(line) == 0:
			p.summary.Skipped++
		case line[0] == '[':
			return p.refuse(badObject, p.lines.number, "JSON Lines holds objects, not arrays").try(oneOf("format", JSON)...)
		case line[0] != '{':
			return p.refuse(badObject, p.lines.number, "%s is not a JSON object", output.Quote(line)).try(p.firstBracket()...)
		case p.checkJSON(p.lines.number, line) != nil:
			return newJSONStream(objects, p.lines.fromLast(), p.lines.number).documents(true)
		default:
			if err := objects.add(p.lines.number, line); err != nil {
				return err
			}
		}
	}
}
