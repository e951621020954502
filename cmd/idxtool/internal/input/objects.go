package input

import (
	"bytes"
	"cmp"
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
	nested  []member // of the objects that paths lead through
	cells   [][]byte
	literal []bool
	seen    []bool // some object had the column

	ignoredDeadline bool // and has said so

	// For messages: the line of the first object, its members, and the path to any rows inside it.
	first              int64
	firstNames, inside string
}

type member struct {
	name, value []byte // the name is decoded, the value as written
	base64      bool
}

// add takes a checked JSON value.
func (o *objectReader) add(line int64, object []byte) error {
	if object[0] != '{' {
		return o.refuse(badObject, line, "expected a JSON object, not %s", output.Quote(object))
	}
	if err := o.split(object); err != nil {
		return o.refuse(badObject, line, "%w", err).try(oneOf("format", JSON)...)
	}
	if len(o.members) == 0 {
		o.summary.Skipped++
		return nil
	}
	if err := o.takeDeadline(line); err != nil {
		return err
	}
	if o.columns == nil {
		if err := o.choose(line, object); err != nil {
			return err
		}
	}
	if err := o.fill(); err != nil {
		leads := []change{{"ragged": ""}}
		if o.impliesValue() && len(o.members) > len(o.columns.names) {
			leads = append(leads, change{"value": string(o.members[len(o.members)-1].name), "ragged": ""}, change{"keys-only": ""})
		}
		return o.refuse(badObject, line, "%w", err).try(leads...)
	}
	return o.emitColumns(line, o.columns, o.cells, o.literal, object)
}

// split lists the members. A dump's key_base64 and value_base64 count as key
// and value, unless a flag asks for them by those names.
func (o *objectReader) split(object []byte) (err error) {
	o.text.reset()
	o.nested = o.nested[:0]
	o.members, err = o.appendMembers(o.members[:0], object)
	for i := range o.members {
		if m := &o.members[i]; string(m.name) == "key_base64" || string(m.name) == "value_base64" {
			if m.base64 = len(matches(o.names(), string(m.name))) == 0; m.base64 {
				m.name = bytes.TrimSuffix(m.name, []byte("_base64"))
			}
		}
	}
	return err
}

func (o *objectReader) appendMembers(members []member, object []byte) (_ []member, err error) {
	start := len(members)
	for name, value := range jsonMembers(object) {
		if len(members)-start == maxColumns {
			return nil, fmt.Errorf("the object has more than %s", output.Count(maxColumns, "member"))
		}
		if name, err = o.text.of(name); err != nil {
			return nil, err
		}
		members = append(members, member{name: name, value: value})
	}
	return members, nil
}

// choose takes the columns from the first object, and from the paths that reach
// into it.
func (o *objectReader) choose(line int64, object []byte) (err error) {
	var names []string
	for _, m := range o.members {
		names = append(names, string(m.name))
	}
	for _, name := range o.names() {
		if len(matches(names, name)) > 0 {
			continue
		}
		switch m, err := o.reach(o.members, name); {
		case err != nil:
			return o.errorf(line, "%w", err)
		case m != nil || o.Ragged && !slices.Contains(o.Keys, name): // a later object may have it
			names = append(names, name)
		}
	}
	if o.first = line; o.Rows == "" {
		o.inside = longestArray(nil, object)
	}
	if o.columns, err = o.chooseColumns(line, names, true); err != nil {
		return err
	}
	o.used = slices.Concat(o.columns.keys, o.columns.values)
	o.cells, o.literal, o.seen = make([][]byte, len(names)), make([]bool, len(names)), make([]bool, len(names))
	o.firstNames = (&columns{names: names[:len(o.members)]}).list()
	return nil
}

// finish takes the error that ended the input, and notes which values it had.
func (o *objectReader) finish(err error) error {
	if err = ignoreEOF(err); err != nil || o.columns == nil {
		return err
	}
	if o.summary.Rows == 1 && !o.choseColumns() && o.inside != "" {
		o.doubt(nestedRows, o.first, "the document is taken as one row, but has an array of objects at %s", output.Quote(o.inside))
	}
	for n, name := range o.Values {
		if o.seen[o.columns.values[n]] {
			o.sought.found(name)
		} else {
			o.sought.missed(name, o.refuse(badObject, o.first, "no object has the member %q; check --value, as the first has %s", name, o.firstNames))
		}
	}
	return nil
}

// sought holds, for each --value, the error to give if no input has it. So --ragged
// cannot hide a misspelling, and one input of several may still lack a member.
type sought map[string]error

func (s sought) found(name string) { s[name] = nil }

func (s sought) missed(name string, err error) {
	if _, known := s[name]; !known {
		s[name] = err
	}
}

func (s sought) check(names []string) (err error) {
	for _, name := range names {
		err = cmp.Or(err, s[name])
	}
	return err
}

// fill sets the cells that are in use from the members.
func (o *objectReader) fill() error {
	c := o.columns
	// Even --ragged may not drop what could be the only value.
	if o.impliesValue() && (!o.Ragged || len(c.values) == 0) && len(o.members) > len(c.names) {
		return fmt.Errorf("the object has %d members but the first has %d; choose with --key and --value",
			len(o.members), len(c.names))
	}
	for n, i := range o.used {
		m, err := o.reach(o.members, c.names[i])
		isKey := n < len(c.keys)
		switch {
		case err != nil:
			return err
		case m == nil && isKey:
			return fmt.Errorf("the object has no %s for a key; check --key", c.label(i))
		case m == nil && !o.Ragged:
			return fmt.Errorf("the object has no %s", c.label(i))
		case m == nil:
			o.cells[i], o.literal[i] = nil, false
			continue
		case isKey && (m.value[0] == '{' || m.value[0] == '[' || m.value[0] == 'n'):
			return fmt.Errorf("the key %s is %s, not a string or a number; check --key", c.label(i), output.Quote(m.value))
		}
		if o.cells[i], err = o.decode(m); err != nil {
			return err
		}
		o.literal[i], o.seen[i] = m.value[0] != '"', true
	}
	return nil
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
