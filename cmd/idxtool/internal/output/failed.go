package output

import (
	"bytes"
	"unicode/utf8"
)

const failedText = `"idxtool: this dump failed and is incomplete `

// FailedLine ends the output of a dump that failed. It is not JSON or cdb text,
// its quote never closes and its last byte is not UTF-8, so even a reader that
// does not know it is likely to refuse it.
const FailedLine = failedText + "\xff\n"

// IsFailedLine recognises FailedLine, less its newline, whatever a decoder has
// made of its last byte.
func IsFailedLine(line []byte) bool {
	if len(line) <= len(failedText) {
		return false
	}
	last, ok := bytes.CutPrefix(line, []byte(failedText))
	return ok && last[0] >= utf8.RuneSelf && utf8.RuneCount(last) == 1
}
