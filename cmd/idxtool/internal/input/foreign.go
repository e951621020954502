package input

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
)

// foreignFiles are the binary files that people mistake for an input. No text
// starts as they do.
var foreignFiles = []struct {
	starts func(head []byte) bool
	advice string
}{
	{startsWith("\x89HASHIDX"), "an index, which is read only from a file of its own; name that file, or pipe in 'idxtool dump'"},
	{startsWith("SQLite format 3\x00"), "an SQLite database; export a table with sqlite3 -csv -header"},
	{startsWith("\xd0\xcf\x11\xe0\xa1\xb1"), "an Office document; save it as CSV"},
	{startsWith("PAR1\x15"), "a Parquet file; export it as CSV or JSON Lines"},
	{startsWith("ARROW1\x00\x00"), "an Arrow file; export it as CSV or JSON Lines"},
	{startsWith("Obj\x01"), "an Avro file; export it as JSON Lines"},
	{startsWith("\x04\x22\x4d\x18"), "compressed with lz4; pipe it through lz4 -dc"},
	{startsWith("\x1f\x9d"), "compressed with compress; pipe it through gzip -dc"},
	{startsWith("LZIP\x01"), "compressed with lzip; pipe it through lzip -dc"},
	{startsWith("7z\xbc\xaf\x27\x1c"), "a 7z archive; unpack it"},
	{startsWith("Rar!\x1a\x07"), "a RAR archive; unpack it"},
	{matching(`^%PDF-\d\.\d\s+(%[^ -~]|\d+ \d+ obj)`), "a PDF document; export its table as CSV"},
	{matching(`(?s)^.{12}(a\x15\x06\x00|b1\x05\x00)`), "a Berkeley DB file; build from its source, or from what postmap -s prints"},
}

func matching(expr string) func(head []byte) bool {
	pattern := lazy.Regexp(expr)
	return func(head []byte) bool { return pattern().Match(head) }
}

func (p *parser) refuseForeignFile() error {
	for _, f := range foreignFiles {
		if f.starts(p.head) {
			return p.errorf(1, "this is %s", f.advice)
		}
	}
	return nil
}

// A tag with a delimiter after it, or a tab on its line, may be a key.
var (
	htmlStart = lazy.Regexp(`(?i)^\s*(<\?xml[^>]*>\s*)?((?s:<!--.*?-->)\s*)*` +
		`(<(!doctype\s+html|html)(\s[^>]*)?>([^\t,;|]|$)|<(head|body|title|h1|br|meta|script)\b[^>]*>(\s*<|[^\t\n<]*</\w+>\s*(<|$)))`)
	xmlStart = lazy.Regexp(`^\s*<\?xml\s[^>]*\?>\s*<`)
	lfsStart = lazy.Regexp(`^version https://git-lfs\S*\s+oid `)
)

// refuseForeignText knows what a failed download leaves in place of the data.
func (p *parser) refuseForeignText() error {
	const advice = "as a failed download leaves; if it is the data, name its format with --format"
	named := p.namedFormat()
	switch {
	case p.Format != "":
		return nil
	case htmlStart().Match(p.head):
		return p.errorf(1, "this is an HTML page, "+advice)
	case xmlStart().Match(p.head):
		return p.errorf(1, "this is an XML document, "+advice)
	case lfsStart().Match(p.head):
		return p.errorf(1, "this is a Git LFS pointer, not the file itself; fetch it with git lfs pull")
	case (named == CSV || named == TSV) && bytes.HasPrefix(bytes.TrimSpace(p.head), []byte("{")) && json.Valid(p.head):
		return p.errorf(1, "this is a JSON object and not %s, %s", named, advice)
	}
	return nil
}

// isControl is true of what text hardly ever holds. ESC shifts some encodings.
func isControl(r rune) bool { return r < ' ' && (r < '\t' || r > '\r') && r != 0x1b }

// isBinary reports whether head is not UTF-8, and unlike text in any code page.
func isBinary(head []byte) bool {
	controls := 0
	for _, c := range head {
		if isControl(rune(c)) {
			controls++
		}
	}
	// The last character may be cut in two.
	return controls > 4+len(head)/16 && len(bytes.ToValidUTF8(head, nil)) <= len(head)-utf8.UTFMax
}
