package input

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// Position is a line of an input.
type Position struct {
	Name string
	Line int64 // zero in an index
}

func (p Position) String() string {
	if p.Line == 0 {
		return p.Name
	}
	return fmt.Sprintf("%s:%d", p.Name, p.Line)
}

const lineMapMemory = 1 << 20

var errNoEntry = errors.New("no such entry in the input")

// A lineMap remembers the line of every entry, since a duplicate comes to light
// only at the end and a stream cannot be read again. It stores runs of entries
// that are the same number of lines apart, so a regular file takes a few bytes.
// An irregular one spills to a temporary file.
type lineMap struct {
	last        int64 // the line of the last entry
	count, step int64 // the open run
	runs        []byte
	file        *tempFile // older runs
	fileBytes   int64
}

func (m *lineMap) add(line int64) {
	if step := line - m.last; step != m.step {
		m.endRun()
		m.step = step
	}
	m.count++
	m.last = line
}

func (m *lineMap) endRun() {
	m.runs = binary.AppendVarint(binary.AppendVarint(m.runs, m.count), m.step)
	m.count = 0
}

// spill moves the runs out of memory if there are too many.
func (m *lineMap) spill() (err error) {
	if len(m.runs) < lineMapMemory {
		return nil
	}
	if m.file == nil {
		if m.file, err = newTempFile(); err != nil {
			return fmt.Errorf("keeping line numbers: %w", err)
		}
	}
	n, err := m.file.Write(m.runs)
	m.fileBytes += int64(n)
	m.runs = m.runs[:0]
	return err
}

// line returns the line of the n-th entry, from 1.
func (m *lineMap) line(n int64) (int64, error) {
	m.endRun()
	var src io.Reader = bytes.NewReader(m.runs)
	if m.file != nil {
		src = io.MultiReader(io.NewSectionReader(m.file, 0, m.fileBytes), src)
	}
	runs := bufio.NewReader(src)
	for line := int64(0); ; {
		count, countErr := binary.ReadVarint(runs)
		step, stepErr := binary.ReadVarint(runs)
		if err := errors.Join(countErr, stepErr); err != nil {
			return 0, errors.Join(errNoEntry, err)
		}
		if n <= count {
			return line + n*step, nil
		}
		n -= count
		line += count * step
	}
}

func (m *lineMap) close() error {
	if m.file == nil {
		return nil
	}
	err := m.file.close()
	m.file = nil
	return err
}
