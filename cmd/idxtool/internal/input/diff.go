package input

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
	"github.com/hashidx/hashidx/index"
)

// An Edit is a line of the output of diff.
type Edit struct {
	At            Position
	Change        output.Change
	Key, Old, New []byte
}

var changes = []output.Change{output.Added, output.Removed, output.Changed}

// An edit crosses the pipe as an entry, whose value is
//
//	line u64, position in changes u8, length of old u32, old, new
const editHeader = 13

// Edits is [Reader.Entries] for a reader of one input, with Options.Diff.
func (r *Reader) Edits(ctx context.Context) iter.Seq2[Edit, error] {
	return func(yield func(Edit, error) bool) {
		for e, err := range r.Entries(ctx) {
			if err != nil {
				yield(Edit{}, err)
				return
			}
			v := e.Value
			at := Position{shownName(r.names[0]), int64(binary.LittleEndian.Uint64(v))}
			end := editHeader + int(binary.LittleEndian.Uint32(v[9:]))
			if !yield(Edit{at, changes[v[8]], e.Key, v[editHeader:end], v[end:]}, nil) {
				return
			}
		}
	}
}

func (p *parser) parseDiff(r io.Reader) (err error) {
	if err := p.refuseForeignFile(); err != nil {
		return err
	}
	// A shell on Windows may have saved it as UTF-16.
	if r, p.charset, err = decode(r, p.head, utf8Charset.name); err != nil {
		return p.errorf(1, "%w", err)
	}
	p.lines = lineReader{r: r, limit: p.MaxRecord}
	objects := &objectReader{parser: p}
	var packed []byte
	for {
		line, err := p.nextLine()
		if errors.Is(err, errFailedDump) {
			return p.errorf(p.lines.number, "the diff that wrote these changes failed, so they are incomplete")
		} else if err != nil {
			return ignoreEOF(err)
		}
		if line = bytes.Trim(line, jsonSpace); len(line) == 0 {
			continue
		}
		if err := p.checkJSON(p.lines.number, line); err != nil {
			return err
		}
		e, err := objects.edit(line)
		if err != nil {
			return p.errorf(p.lines.number, "%s is not a line of the output of diff: %w", output.Quote(line), err)
		}
		packed = binary.LittleEndian.AppendUint64(packed[:0], uint64(p.lines.number))
		packed = binary.LittleEndian.AppendUint32(append(packed, byte(slices.Index(changes, e.Change))), uint32(len(e.Old)))
		packed = append(append(packed, e.Old...), e.New...)
		if p.summary.Rows++; !p.out.add(e.Key, packed, p.lines.number, 0) {
			return errAbandoned
		}
	}
}

// edit takes apart a checked JSON value.
func (o *objectReader) edit(object []byte) (e Edit, err error) {
	if object[0] != '{' {
		return e, errors.New("it is not an object")
	}
	o.text.reset()
	if o.members, err = o.appendMembers(o.members[:0], object); err != nil {
		return e, err
	}
	for i := range o.members {
		m := &o.members[i]
		m.name, m.base64 = bytes.CutSuffix(m.name, []byte("_base64"))
	}
	change, err := o.field("change", true)
	if e.Change = output.Change(change); err == nil && !slices.Contains(changes, e.Change) {
		return e, fmt.Errorf("the change is not one of %q", changes)
	}
	var keyErr, oldErr, newErr error
	e.Key, keyErr = o.field("key", true)
	e.Old, oldErr = o.field("old", e.Change != output.Added)
	e.New, newErr = o.field("new", e.Change != output.Removed)
	if len(e.Key) > index.MaxKeySize || max(len(e.Old), len(e.New)) > index.MaxValueSize {
		return e, index.ErrTooLarge
	}
	return e, cmp.Or(err, keyErr, oldErr, newErr)
}

// field returns a string member, which must be there if and only if it is wanted.
func (o *objectReader) field(name string, wanted bool) ([]byte, error) {
	switch m, err := findMember(o.members, name); {
	case err != nil || m == nil && !wanted:
		return nil, err
	case !wanted:
		return nil, fmt.Errorf("such a change has no %q", name)
	case m == nil || m.value[0] != '"':
		return nil, fmt.Errorf("it has no string %q", name)
	default:
		return o.decode(m)
	}
}
