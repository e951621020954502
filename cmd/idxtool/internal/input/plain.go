package input

import (
	"bytes"
	"slices"
)

// isPlainTSV reports whether each row is just a key, a tab and a value. That is the usual
// form of a large input, and the parser is what a build of it waits for.
func (t *table) isPlainTSV() bool {
	return t.summary.Format == TSV && t.summary.Delimiter == "\t" && t.charset == utf8Charset &&
		t.most == 2 && slices.Equal(t.columns.keys, []int{0}) && slices.Equal(t.columns.values, []int{1}) &&
		t.Comment == "" && t.sepLine == nil && t.sawLF && t.trial == nil
}

// addPlainRows takes rows straight from the buffer, in half the time of next and add. It
// stops before the first that they might refuse, skip or doubt.
func (t *table) addPlainRows() error {
	l := &t.lines
	if !l.allUTF8 || l.pos >= l.checked {
		return nil
	}
	l.cr = l.find('\r', l.cr)
	rest := l.buf[l.pos:min(l.checked, l.cr)]
	for tab := bytes.IndexByte(rest, '\t'); tab > 0; {
		end := bytes.IndexByte(rest, '\n')
		if end < tab || end > l.limit {
			return nil
		}
		key, value := rest[:tab], rest[tab+1:end]
		next := bytes.IndexByte(rest[tab+1:], '\t') - len(value) - 1 // in the rest after this row
		if next < 0 || !isPlainRow(key, value) || t.header != nil && slices.Contains(t.columns.names, string(key)) {
			return nil
		}
		t.rowText, rest, tab = rest[:end], rest[end+1:], next
		l.pos += end + 1
		l.number++
		if err := t.emit(l.number, key, value); err != nil {
			return err
		}
	}
	return nil
}

func isPlainRow(key, value []byte) bool {
	first := key[0]
	return isPlain(first) && isPlain(key[len(key)-1]) && first != '"' && (len(value) == 0 || value[0] != '"') &&
		(!markStarts[first] || leadingMark(key) == "")
}
