package output

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
)

// Format is a way to write entries.
type Format string

// The formats. Values writes each value alone, on a line.
const (
	Values Format = ""
	JSONL  Format = "jsonl"
	TSV    Format = "tsv"
	CSV    Format = "csv"
	CDB    Format = "cdb"
)

// Formats lists those that write keys too.
var Formats = []Format{JSONL, TSV, CSV, CDB}

// Options say how to write.
type Options struct {
	Format Format
	// Hex writes keys and values in hexadecimal.
	Hex bool
	// Raw turns off the guard on formulas, the escapes for a terminal and, for
	// Values, the newline.
	Raw bool
	// OneLine makes Values refuse a value of several lines.
	OneLine bool
	// Terminal escapes control characters.
	Terminal bool
}

// Writer writes entries. It refuses one that its format cannot hold, and
// counts each that it alters.
type Writer struct {
	opts Options
	out  *bufio.Writer

	line, key, value []byte // scratch
	started          bool

	guarded, escaped, binary, deadlines int64
}

// NewWriter returns a Writer, which the caller must close.
func NewWriter(w io.Writer, opts Options) *Writer {
	opts.Terminal = opts.Terminal && !opts.Raw
	writer := &Writer{opts: opts, out: bufio.NewWriterSize(w, 64<<10)}
	if opts.Format == CSV {
		_, _ = writer.out.WriteString("key,value\n") // any error sticks until Flush
	}
	return writer
}

// Write writes one entry.
func (w *Writer) Write(key, value []byte) error {
	if w.opts.Hex {
		w.value = hex.AppendEncode(w.value[:0], value)
		value = w.value
	}
	return w.WriteText(key, value)
}

// WriteUntil writes an entry that has a deadline, which only JSON Lines can hold. Hex does not apply there.
func (w *Writer) WriteUntil(key, value []byte, deadline time.Time) error {
	if w.opts.Format != JSONL {
		w.deadlines++
		return w.Write(key, value)
	}
	w.line = append(appendJSONLine(w.line[:0], key, value, deadline), '\n')
	_, err := w.out.Write(w.line)
	return err
}

// WriteText is like Write, but for a value that is never put in hexadecimal.
func (w *Writer) WriteText(key, value []byte) error {
	if w.opts.Hex {
		w.key = hex.AppendEncode(w.key[:0], key)
		key = w.key
	}
	if w.opts.Format == TSV && w.writePlainRow(key, value) {
		return nil
	}
	line := w.line[:0]
	switch w.opts.Format {
	case Values:
		if w.opts.OneLine && bytes.IndexByte(value, '\n') >= 0 {
			return fmt.Errorf("key %s: a line break in its value would shift the lines below; use --format jsonl", Quote(key))
		}
		line = w.show(line, value)
	case JSONL:
		line = appendJSONLine(line, key, value, time.Time{})
	case TSV:
		if flaw := w.tsvFlaw(key, value); flaw != "" {
			return fmt.Errorf("key %s: TSV cannot hold %s; use --format jsonl", Quote(key), flaw)
		}
		line = w.show(append(w.show(line, key), '\t'), value)
	case CSV:
		if string(key) == "key" && string(value) == "value" {
			line = append(line, `"key",value`...) // or it would pass for a repeated header
		} else {
			line = w.appendCell(append(w.appendCell(line, key), ','), value)
		}
	case CDB:
		line = strconv.AppendInt(append(line, '+'), int64(len(key)), 10)
		line = strconv.AppendInt(append(line, ','), int64(len(value)), 10)
		line = w.show(append(w.show(append(line, ':'), key), "->"...), value)
	}
	if (w.opts.Format == TSV || w.opts.Format == CSV) && (!utf8.Valid(line) || hasMark(line)) {
		w.binary++
	}
	if w.opts.Format != Values || !w.opts.Raw {
		line = append(line, '\n')
	}
	w.line, w.started = line, true
	_, err := w.out.Write(line)
	return err
}

// writePlainRow takes the usual row of TSV, which is all printable ASCII and so needs none
// of the other checks. It makes the row in the output's buffer, if there is room.
func (w *Writer) writePlainRow(key, value []byte) bool {
	row := w.out.AvailableBuffer()
	if !w.started || len(key) == 0 || len(key)+len(value)+2 > cap(row) {
		return false
	}
	row = append(append(append(row, key...), ' '), value...)
	if !isPrintableASCII(row) {
		return false
	}
	row[len(key)] = '\t'
	_, err := w.out.Write(append(row, '\n'))
	return err == nil // an error sticks, so the caller meets it again
}

// show appends data, escaped if it is bound for a terminal.
func (w *Writer) show(dst, data []byte) []byte {
	if !w.opts.Terminal {
		return append(dst, data...)
	}
	start := len(dst)
	if dst = AppendEscaped(dst, data, "\n\t"); len(dst)-start > len(data) {
		w.escaped++
	}
	return dst
}

var sepLine = lazy.Regexp(`^"?(?i:sep)=([^"])"?[,;\t]*$`)

// SepLine returns the delimiter that a first line such as sep=; names, or "".
func SepLine(line []byte) string {
	if m := sepLine().FindSubmatch(line); m != nil {
		return string(m[1])
	}
	return ""
}

// hasMark reports a byte-order mark, which a reader drops from the start of a line.
func hasMark(text []byte) bool { return bytes.HasPrefix(text, []byte("\ufeff")) }

// tsvFlaw names what would keep an entry from reading back as it is.
func (w *Writer) tsvFlaw(key, value []byte) string {
	switch {
	case len(key)+len(value) == 0:
		return "an empty key with an empty value"
	case !w.started && hasMark(key):
		return "a byte-order mark at its start"
	case !w.started && SepLine(slices.Concat(key, []byte("\t"), value)) != "":
		return "a first row that reads as a sep= line"
	case bytes.ContainsAny(key, "\t\r\n"):
		return "a tab or a line break in a key"
	case bytes.ContainsAny(value, "\t\r\n"):
		return "a tab or a line break in a value"
	}
	return ""
}

// appendCell quotes an empty cell too, since a row of bare commas is no entry.
func (w *Writer) appendCell(dst, cell []byte) []byte {
	guard := !w.opts.Raw && isFormula(cell)
	if !guard && len(cell) > 0 && !bytes.ContainsAny(cell, "\",;|\t\r\n") && !hasMark(cell) {
		return w.show(dst, cell)
	}
	dst = append(dst, '"')
	if guard {
		dst = append(dst, '\'')
		w.guarded++
	}
	return append(w.show(dst, bytes.ReplaceAll(cell, []byte(`"`), []byte(`""`))), '"')
}

// isFormula reports whether a spreadsheet might run cell. A signed number is
// harmless, and far too common to alter.
func isFormula(cell []byte) bool {
	cell = bytes.TrimLeft(cell, " ")
	if len(cell) == 0 || strings.IndexByte("=+-@\t\r\n", cell[0]) < 0 {
		return false
	}
	_, err := strconv.ParseFloat(string(cell), 64)
	return err != nil || len(bytes.Trim(cell, "+-.0123456789")) > len("e")
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }

// Close marks the output as complete, where the format can, and flushes it.
func (w *Writer) Close() error {
	if w.opts.Format == CDB {
		_ = w.out.WriteByte('\n') // any error sticks until Flush
	}
	return w.Flush()
}

// Warnings say how the output differs from the data.
func (w *Writer) Warnings() (warnings []string) {
	if w.guarded > 0 {
		warnings = append(warnings, "put ' before "+Count(w.guarded, "cell")+
			" that a spreadsheet would run as a formula; --raw turns that off")
	}
	if w.escaped > 0 {
		warnings = append(warnings, "escaped control characters or binary data for the terminal; --raw turns that off")
	}
	if w.binary > 0 {
		warnings = append(warnings, "wrote "+Count(w.binary, "row")+
			" with a byte-order mark or bytes that are not UTF-8; read them back with --encoding binary")
	}
	if w.deadlines > 0 {
		warnings = append(warnings, "dropped the deadline of "+Count(w.deadlines, "key")+"; --format jsonl keeps deadlines")
	}
	return warnings
}
