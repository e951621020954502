package input

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// defaultComment is the prefix in pairs, and for --trailing-comments alone.
const defaultComment = "#"

// commentMarks start a comment in one kind of file or another. The first four are
// also common at the end of a line.
var commentMarks = []string{defaultComment, "//", ";", "--", "%", "!"}

// markStarts tells the first bytes of those marks, to keep the test off most rows.
var markStarts = [256]bool{'#': true, '/': true, ';': true, '-': true, '%': true, '!': true}

func leadingMark(text []byte) string {
	for _, mark := range commentMarks {
		if bytes.HasPrefix(text, []byte(mark)) {
			return mark
		}
	}
	return ""
}

func (p *parser) isComment(line []byte) bool {
	return p.Comment != "" && len(line) >= len(p.Comment) && string(line[:len(p.Comment)]) == p.Comment
}

// commentsSettled reports whether the user has said what a comment is.
func (p *parser) commentsSettled() bool {
	return (p.Comment != "" || p.NoComments) && !p.hinted.has("comment")
}

// findComment returns where mark first follows a blank outside double quotes, or -1.
func (p *parser) findComment(line []byte, mark string) int {
	if bytes.IndexByte(line, mark[0]) < 0 {
		return -1
	}
	for i := 0; i < len(line); i++ {
		if i > 0 && isIndented(line[i-1:]) && bytes.HasPrefix(line[i:], []byte(mark)) {
			return i
		}
		if line[i] != '"' || i > 0 && isDigit(line[i-1]) { // as in 5" disk
			continue
		}
		if n := bytes.IndexByte(line[i+1:], '"'); n >= 0 {
			i += n + 1
		} else if p.summary.Format == CSV && (i == 0 || line[i-1] == '"' || bytes.HasSuffix(line[:i], []byte(p.summary.Delimiter))) {
			break // the cell goes on in the next line
		}
	}
	return -1
}

// cutComment removes a trailing comment and the blanks before it, if that was asked for.
func (p *parser) cutComment(line []byte) []byte {
	if p.TrailingComments {
		if i := p.findComment(line, p.Comment); i >= 0 {
			return bytes.TrimRight(line[:i], blanks)
		}
	}
	return line
}

// doubtComment warns if a row, whose first cell is given too, reads like a comment.
func (p *parser) doubtComment(line int64, first, row []byte) {
	mark := leadingMark(first)
	if mark == "" || p.doubted(commentAsRow) || p.commentsSettled() {
		return
	}
	text := first
	if p.summary.Format.isPairs() && p.Delimiter == "" {
		text = row
	}
	text = bytes.TrimLeft(bytes.TrimLeft(text, blanks), mark)
	if !bytes.ContainsFunc(text, unicode.IsLetter) || !bytes.ContainsAny(text, blanks) {
		return
	}
	if !isIndented(text) && (p.summary.Format != Lines || mark != defaultComment && mark != "//") {
		return
	}
	// A lone sign may well be a key, as may any phrase in a list of phrases.
	p.markedRows++
	opens := p.summary.Rows == 0 && isIndented(text)
	if opens || (p.markedRows > 1 || len(mark) > 1 || mark == defaultComment) && !p.profile().phrases {
		p.doubt(commentAsRow, line, "%s looks like a comment but is read as data", output.Quote(row))
	}
}

// doubtTail warns if a cell of a row that is not quoted seems to end in a comment.
func (p *parser) doubtTail(line int64, cell, row []byte) {
	if p.TrailingComments || p.NoComments || p.doubted(trailingComment) {
		return
	}
	marks := commentMarks[:4]
	if p.Comment != "" {
		marks = []string{p.Comment}
	}
	for _, mark := range marks {
		if bytes.IndexByte(cell, mark[0]) < 0 || mark == ";" && p.doubted(wholeLines) { // then likelier a delimiter
			continue
		}
		at := p.findComment(row, mark)
		if at < 0 || !bytes.Contains(cell, row[at:at+len(mark)]) {
			continue
		}
		before, _, _ := bytes.Cut(cell, row[at:at+len(mark)+min(1, len(row)-at-len(mark))])
		if p.isTail(mark, bytes.Trim(before, blanks), row[at+len(mark):]) {
			cure := change{"trailing-comments": ""}
			if mark != cmp.Or(p.Comment, defaultComment) {
				cure["comment"] = mark
			}
			p.doubt(trailingComment, line, "%s looks like a comment but is kept in %s", output.Quote(row[at:]), output.Quote(cell)).try(cure)
			return
		}
	}
}

// isTail tells a comment from text such as "flat # 4", "white #fff" or "now -- or never".
func (p *parser) isTail(mark string, before, after []byte) bool {
	words := bytes.Fields(after)
	if !bytes.ContainsFunc(after, unicode.IsLetter) {
		return false
	}
	isKnown := p.Comment != "" || mark == defaultComment && p.summary.Format.isPairs()
	afterWord := len(before) > 0 && !bytes.ContainsAny(before, blanks)
	if isIndented(after) {
		return isKnown || afterWord && (mark == defaultComment || p.summary.Format != Lines || !p.profile().phrases)
	}
	first, _ := utf8.DecodeRune(after)
	isCode := !unicode.IsLetter(first) || len(bytes.Trim(words[0], "0123456789abcdefABCDEF;,")) == 0
	if isKnown {
		return !isCode && (afterWord || len(before) == 0 && len(words) > 1)
	}
	return !isCode && afterWord && mark == defaultComment && !p.profile().phrases
}

// doubtSkipped warns if a line that is taken for a comment, though the user did not say so,
// reads like a row. Where the prefix is a mere default, a word joined to it is enough.
func (p *parser) doubtSkipped(text []byte, byDefault bool) {
	words := bytes.Fields(text)
	if p.doubted(rowAsComment) || len(words) == 0 {
		return
	}
	word := bytes.TrimLeft(words[0], defaultComment)
	first, _ := utf8.DecodeRune(word)
	isTag := len(word) > 0 && len(words[0]) == len(word)+1 && isPlain(word[0]) ||
		len(words) == 2 && unicode.IsLetter(first) && !bytes.HasSuffix(text, []byte(defaultComment)) && p.profile().twoWords
	cures := oneOf("comment", "")
	if len(words) != 2 || !isNumber(words[1]) || !p.profile().numbered {
		if !byDefault || !isTag {
			return
		}
		cures = oneOf("comment", "", defaultComment) // it may be a row that was commented out
	}
	p.doubt(rowAsComment, p.lines.number, "skipped %s as a comment, though it looks like a row; --comment '' turns comments off", output.Quote(text)).try(cures...)
}

func isNumber(word []byte) bool {
	return len(bytes.Trim(word, "0123456789.-+eE")) == 0 && bytes.ContainsAny(word, "0123456789")
}

// A profile says what most of the first lines are like, leaving out those with a mark.
type profile struct {
	phrases  bool // the key has a space
	twoWords bool
	numbered bool // two words, of which the second is a number
}

func (p *parser) profile() *profile {
	if p.usual != nil {
		return p.usual
	}
	lines := slices.DeleteFunc(p.sampleLines(headSize), func(line []byte) bool { return leadingMark(line) != "" })
	var phrases, twoWords, numbered int
	for _, line := range lines {
		key, words := string(line), bytes.Fields(line)
		if p.summary.Delimiter != "" {
			key, _, _ = strings.Cut(key, p.summary.Delimiter)
		} else if p.summary.Format.isPairs() {
			key = ""
		}
		if keyWords := strings.Fields(key); len(keyWords) > 1 && leadingMark([]byte(keyWords[1])) == "" {
			phrases++
		}
		if len(words) == 2 {
			if twoWords++; isNumber(words[1]) {
				numbered++
			}
		}
	}
	most := func(n int) bool { return 2*n > len(lines) }
	p.usual = &profile{phrases: 4*phrases > len(lines), twoWords: most(twoWords), numbered: most(numbered)}
	return p.usual
}
