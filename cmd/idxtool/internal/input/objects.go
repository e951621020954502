package input

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// An objectReader turns JSON objects into entries. The members of the first
// object are the columns; later objects may have them in any order.
type objectReader struct {
	*parser
	columns *columns
	used    []int // the columns of the key and the value
	text    jsonText
	members []member
	cells   [][]byte
	literal []bool
}

type member struct {
	name, value []byte // the name is decoded, the value as written
	base64      bool
}

// add takes a checked JSON value.
func (o *objectReader) add(line int64, object []byte) error {
	if object[0] != '{' {
		return o.errorf(line, "expected a JSON object, not %s", output.Quote(object))
	}
	if err := o.split(object); err != nil {
		return o.errorf(line, "%w", err)
	}
	if len(o.members) == 0 {
		o.summary.Skipped++
		return nil
	}
	if o.columns == nil {
		if err := o.choose(line); err != nil {
			return err
		}
	}
	if err := o.fill(); err != nil {
		return o.errorf(line, "%w", err)
	}
	return o.emitColumns(line, o.columns, o.cells, o.literal)
}

// split lists the members. A dump's key_base64 and value_base64 count as key
// and value, unless a flag asks for them by those names.
func (o *objectReader) split(object []byte) (err error) {
	o.text.reset()
	o.members = o.members[:0]
	for name, value := range jsonMembers(object) {
		if len(o.members) == maxColumns {
			return fmt.Errorf("the object has more than %s; if it maps keys to values, pass --format json",
				output.Count(maxColumns, "member"))
		}
		m := member{value: value}
		if m.name, err = o.text.of(name); err != nil {
			return err
		}
		if string(m.name) == "key_base64" || string(m.name) == "value_base64" {
			if m.base64 = len(matches(o.names(), string(m.name))) == 0; m.base64 {
				m.name = bytes.TrimSuffix(m.name, []byte("_base64"))
			}
		}
		o.members = append(o.members, m)
	}
	return nil
}

func (o *objectReader) choose(line int64) (err error) {
	var names []string
	for _, m := range o.members {
		names = append(names, string(m.name))
	}
	for _, name := range o.names() {
		if len(matches(names, name)) == 0 && o.Ragged {
			names = append(names, name) // a later object may have it
		}
	}
	if o.columns, err = o.chooseColumns(line, names, true); err != nil {
		return err
	}
	o.used = slices.Concat(o.columns.keys, o.columns.values)
	o.cells, o.literal = make([][]byte, len(names)), make([]bool, len(names))
	return nil
}

// fill sets the cells that are in use from the members.
func (o *objectReader) fill() error {
	c := o.columns
	// Even --ragged may not drop what could be the only value.
	if len(o.Values) == 0 && !o.KeysOnly && (!o.Ragged || len(c.values) == 0) && len(o.members) > len(c.names) {
		return fmt.Errorf("the object has %d members but the first has %d; choose with --key and --value, or pass --keys-only",
			len(o.members), len(c.names))
	}
	for n, i := range o.used {
		m, err := o.find(c.names[i])
		isKey := n < len(c.keys)
		switch {
		case err != nil:
			return err
		case m == nil && isKey:
			return fmt.Errorf("the object has no %s for a key; check --key", c.label(i))
		case m == nil && !o.Ragged:
			return fmt.Errorf("the object has no %s; --ragged takes it as empty", c.label(i))
		case m == nil:
			o.cells[i], o.literal[i] = nil, false
			continue
		case isKey && (m.value[0] == '{' || m.value[0] == '[' || m.value[0] == 'n'):
			return fmt.Errorf("the key %s is %s, not a string or a number; check --key", c.label(i), output.Quote(m.value))
		}
		if o.cells[i], err = o.decode(m); err != nil {
			return err
		}
		o.literal[i] = m.value[0] != '"'
	}
	return nil
}

// find returns the one member with the given name, or nil.
func (o *objectReader) find(name string) (found *member, err error) {
	for _, loose := range []bool{false, true} {
		for i := range o.members {
			if m := &o.members[i]; string(m.name) == name || loose && sameName(string(m.name), name) {
				if found != nil {
					return nil, fmt.Errorf("the object has %s twice", output.Quote(name))
				}
				found = m
			}
		}
		if found != nil {
			break
		}
	}
	return found, nil
}

func (o *objectReader) decode(m *member) ([]byte, error) {
	text, err := o.text.of(m.value)
	if err != nil || !m.base64 {
		return text, err
	}
	if m.value[0] != '"' {
		return nil, errors.New(string(m.name) + "_base64 is not a string")
	}
	start := len(o.text.buf)
	if o.text.buf, err = base64.StdEncoding.AppendDecode(o.text.buf, text); err != nil {
		return nil, fmt.Errorf("%s_base64: %w", m.name, err)
	}
	return o.text.buf[start:], nil
}
