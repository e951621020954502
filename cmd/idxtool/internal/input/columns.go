package input

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const listedColumns = 40

// columns say which cells of a row make the key and the value.
type columns struct {
	names        []string // the first row: the header, if named is set
	named        bool
	keys, values []int
	members      []string // of the object that several values make

	key, value []byte // reused for joining
}

// chooseColumns applies --key and --value to the first row, and fills
// in whichever is missing where only one choice makes sense.
func (p *parser) chooseColumns(line int64, names []string, named bool) (*columns, error) {
	c := &columns{names: names, named: named}
	for n, col := range slices.Concat(p.Keys, p.Values) {
		i, err := c.find(col)
		if err != nil {
			return nil, p.refuse(noSuchName, line, "%w", err)
		}
		if others := c.called(col); len(others) > 0 && !slices.Contains(others, i) {
			p.doubt(numberAsName, line, "%s is taken as a column's number; the one with that name is number %d", col, others[0]+1)
		}
		if n < len(p.Keys) {
			c.keys = append(c.keys, i)
			continue
		}
		if slices.Contains(c.values, i) {
			return nil, p.errorf(line, "--value names %s twice", c.label(i))
		}
		// A name is used as typed, so that its spelling in the file has no effect.
		if _, numbered := columnNumber(col); numbered && named {
			col = names[i]
		}
		c.values, c.members = append(c.values, i), append(c.members, trimName(col))
	}

	c.nameMembersApart()

	if len(c.keys) == 0 {
		rest, called := c.unused(), c.called("key")
		switch {
		case len(called) == 1 && slices.Contains(rest, called[0]):
			c.keys = called
		case len(rest) == 1 || len(rest) > 1 && rest[0] == 0:
			c.keys = rest[:1]
		default:
			return nil, p.errorf(line, "which column is the key? Choose with --key from %s", c.list())
		}
	}
	if p.impliesValue() {
		if c.values = c.unused(); len(names) > 2 && len(c.values) > 0 {
			return nil, p.refuse(manyColumns, line, "there are %d columns: %s; choose with --key and --value", len(names), c.list()).
				try(change{"value": strconv.Itoa(c.values[0] + 1)}, change{"whole-row": ""})
		}
	}
	p.summary.Keys, p.summary.Values = c.labels(c.keys), c.labels(c.values)
	if p.WholeRow {
		p.summary.Values = []string{"the whole row"}
	}
	return c, nil
}

// nameMembersApart numbers the repeats of a name, as in name and name_2.
func (c *columns) nameMembersApart() {
	for i, name := range c.members {
		if !slices.Contains(c.members[:i], name) {
			continue
		}
		for n := 2; c.members[i] == name; n++ {
			if numbered := name + "_" + strconv.Itoa(n); !slices.Contains(c.members, numbered) {
				c.members[i] = numbered
			}
		}
	}
}

func (c *columns) find(col string) (int, error) {
	n, numbered := columnNumber(col)
	if numbered && 1 <= n && n <= len(c.names) {
		return n - 1, nil
	}
	switch found := c.called(col); {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return 0, fmt.Errorf("columns %d and %d are both named %q; give a number", found[0]+1, found[1]+1, col)
	case numbered:
		return 0, fmt.Errorf("there is no column %d; the columns are %s", n, c.list())
	}
	return 0, fmt.Errorf("no column is named %q; the columns are %s", col, c.list())
}

func (c *columns) called(name string) []int {
	if !c.named {
		return nil
	}
	return matches(c.names, name)
}

// matches returns the columns with the given name. Case and surrounding spaces
// count only where they tell columns apart.
func matches(names []string, name string) []int {
	var exact, loose []int
	for i, n := range names {
		if n == name {
			exact = append(exact, i)
		} else if sameName(n, name) {
			loose = append(loose, i)
		}
	}
	if len(exact) > 0 {
		return exact
	}
	return loose
}

func sameName(a, b string) bool   { return strings.EqualFold(trimName(a), trimName(b)) }
func trimName(name string) string { return strings.TrimFunc(name, isBlank) }

func (c *columns) unused() (rest []int) {
	for i := range c.names {
		if !slices.Contains(c.keys, i) && !slices.Contains(c.values, i) {
			rest = append(rest, i)
		}
	}
	return rest
}

func (c *columns) label(i int) string {
	if !c.named {
		return "column " + strconv.Itoa(i+1)
	}
	return output.Quote(trimName(c.names[i]))
}

func (c *columns) labels(chosen []int) (labels []string) {
	for _, i := range chosen {
		labels = append(labels, c.label(i))
	}
	return labels
}

func (c *columns) list() string {
	var list []string
	for i, name := range c.names[:min(len(c.names), listedColumns)] {
		list = append(list, fmt.Sprintf("%d %s", i+1, output.Quote(trimName(name))))
	}
	if len(c.names) > listedColumns {
		list = append(list, "...")
	}
	return strings.Join(list, ", ")
}

// emitColumns makes an entry from a row, given as cells and as written. Where it
// came from JSON, literal tells which cells are JSON text already, not strings.
func (p *parser) emitColumns(line int64, c *columns, cells [][]byte, literal []bool, written []byte) error {
	key := cells[c.keys[0]]
	switch {
	case len(c.keys) > 1:
		key = p.joinKey(line, c, cells)
	case len(key) == 0 && (literal == nil || p.choseColumns()): // a dump may well have the empty key
		p.doubt(emptyKey, line, "the key is empty; the row is stored under the empty key")
	case len(key) > 0 && (!isPlain(key[0]) || !isPlain(key[len(key)-1])): // saves a call for most rows
		p.checkSpaces(line, key)
	}
	switch len(c.values) {
	case 0:
		if p.WholeRow {
			return p.emit(line, key, written)
		}
		return p.emit(line, key, nil)
	case 1:
		return p.emit(line, key, cells[c.values[0]])
	}

	c.value = c.value[:0]
	for n, i := range c.values {
		c.value = append(output.AppendJSON(append(c.value, ','), []byte(c.members[n])), ':')
		switch {
		case !utf8.Valid(cells[i]) || !utf8.ValidString(c.members[n]):
			return p.errorf(line, "%s is not UTF-8, which the JSON object from several --value flags must be; "+
				"name its encoding with --encoding", c.label(i))
		case literal != nil && literal[i]:
			c.value = append(c.value, cells[i]...)
		default:
			c.value = output.AppendJSON(c.value, cells[i])
		}
	}
	c.value[0] = '{'
	c.value = append(c.value, '}')
	return p.emit(line, key, c.value)
}

func (p *parser) joinKey(line int64, c *columns, cells [][]byte) []byte {
	c.key = c.key[:0]
	separator := *p.KeySeparator
	for n, i := range c.keys {
		if n > 0 {
			c.key = append(c.key, separator...)
		}
		c.key = append(c.key, cells[i]...)
		p.checkSpaces(line, cells[i])
		if separator != "" && !p.doubted(separatorInKey) && bytes.Contains(cells[i], []byte(separator)) {
			p.doubt(separatorInKey, line, "%s holds the separator %q, so different rows may give one key", output.Quote(cells[i]), separator)
		}
	}
	return c.key
}
