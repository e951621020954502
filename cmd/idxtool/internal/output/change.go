package output

// A Change says what became of a key between two indexes.
type Change string

// The changes. Their names are part of the command line's contract.
const (
	Added   Change = "added"
	Removed Change = "removed"
	Changed Change = "changed"
)

// WriteChange writes a line of JSON, whatever the format. It leaves out the value
// that an added or a removed key does not have.
func (w *Writer) WriteChange(change Change, key, before, after []byte) error {
	w.line = appendMember(w.line[:0], `{"key`, key)
	w.line = append(append(append(w.line, `,"change":"`...), change...), '"')
	if change != Added {
		w.line = appendMember(w.line, `,"old`, before)
	}
	if change != Removed {
		w.line = appendMember(w.line, `,"new`, after)
	}
	w.line = append(w.line, "}\n"...)
	_, err := w.out.Write(w.line)
	return err
}
