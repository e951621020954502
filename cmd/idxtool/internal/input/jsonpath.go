package input

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/lazy"
	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

// wholeDocument is the --rows that names no member.
const wholeDocument = "."

// reach returns the member at a path such as a.b, or nil. At each level a member
// that has the rest of the path for its name wins, and then the longest name.
func (o *objectReader) reach(members []member, path string) (*member, error) {
	if m, err := findMember(members, path); m != nil || err != nil {
		return m, err
	}
	for dot := len(path); ; {
		if dot = strings.LastIndexByte(path[:dot], '.'); dot < 0 {
			return nil, nil
		}
		outer, err := findMember(members, path[:dot])
		if err != nil {
			return nil, err
		} else if outer == nil || outer.value[0] != '{' {
			continue
		}
		start := len(o.nested)
		if o.nested, err = o.appendMembers(o.nested, outer.value); err != nil {
			return nil, err
		}
		if m, err := o.reach(o.nested[start:], path[dot+1:]); m != nil || err != nil {
			return m, err
		}
	}
}

// findMember returns the one member with the given name, or nil.
func findMember(members []member, name string) (found *member, err error) {
	for _, loose := range []bool{false, true} {
		for i := range members {
			if m := &members[i]; string(m.name) == name || loose && sameName(string(m.name), name) {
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

// wrapped reads a document that has its rows at the path of --rows.
func (s *jsonStream) wrapped() error {
	line := s.line
	s.found, s.arrays = false, nil
	if err := s.descend("", 0); err != nil || s.found {
		return err
	}
	if len(s.arrays) == 0 {
		return s.errorf(line, "the document has no rows at %s; it has no array of objects", output.Quote(s.Rows))
	}
	return s.refuse(badObject, line, "the document has no rows at %s; it has arrays of objects at %q", output.Quote(s.Rows), s.arrays).
		try(oneOf("rows", s.arrays...)...)
}

// descend reads the value at path piece by piece, since what lies beside the rows
// may be as large as they are. A path starts with a dot, and has [] for an array.
func (s *jsonStream) descend(path string, depth int) error {
	open, err := s.peekToken()
	switch {
	case err != nil:
		return err
	case depth > maxDepth:
		return s.tooDeep(s.line)
	case open != '[' && open != '{':
		_, _, err := s.value()
		return err
	case path == "."+strings.TrimPrefix(s.Rows, "."):
		if s.found {
			return s.errorf(s.line, "the document has %s twice", output.Quote(s.Rows))
		}
		s.found = true
		return s.rows(open)
	case open == '[':
		return s.each(']', func() error {
			if c, _ := s.peekToken(); c == '{' && !strings.Contains(path, "[]") && len(s.arrays) < listedFiles { // descend meets any error again
				if name := cmp.Or(strings.TrimPrefix(path, "."), wholeDocument); !slices.Contains(s.arrays, name) {
					s.arrays = append(s.arrays, name)
				}
			}
			return s.descend("[]", depth+1)
		})
	}
	return s.each('}', func() error {
		if _, err := s.name(); err != nil {
			return err
		}
		if len(path)+len(s.key) > headSize {
			return s.descend("[]", depth+1)
		}
		return s.descend(path+"."+string(s.key), depth+1)
	})
}

var rowsStart = lazy.Regexp(`^\[\s*\{`)

// longestArray returns the path of the longest array of objects in the value of the named
// member, or "". With no name the value is a document. It may be cut short.
func longestArray(name, value []byte) (path string) {
	const deepest = 8
	var longest int
	var search func(at string, value []byte, depth int)
	search = func(at string, value []byte, depth int) {
		if rowsStart().Match(value) && len(value) > longest {
			path, longest = at, len(value)
		} else if len(value) > 0 && value[0] == '{' && depth < deepest {
			for name, inner := range jsonMembers(value) {
				search(at+"."+string(bytes.Trim(name, `"`)), inner, depth+1)
			}
		}
	}
	search(string(name), bytes.TrimSpace(value), 0)
	return strings.TrimPrefix(path, ".")
}
