// Package errs has the errors of both kinds of index. Package index documents them.
package errs

import (
	"errors"
	"fmt"
)

// The errors that callers test for.
var (
	ErrNotIndex     = errors.New("not a hashidx file")
	ErrKind         = errors.New("wrong kind of index")
	ErrVersion      = errors.New("unsupported format version")
	ErrCorrupt      = errors.New("index is damaged")
	ErrFull         = errors.New("table is full")
	ErrLocked       = errors.New("table is locked by another writer")
	ErrClosed       = errors.New("index is closed")
	ErrReadOnly     = errors.New("table is open read-only")
	ErrDuplicateKey = errors.New("duplicate key")
	ErrTooLarge     = errors.New("too large")
	ErrChanged      = errors.New("the file was replaced while open")
)

// Damage locates what is wrong in a file. It matches ErrCorrupt.
type Damage struct {
	Path, Region  string
	Offset, Bytes int64
	Reason        string
}

func (d Damage) Error() string {
	return Named(d.Path, fmt.Errorf("damaged %s at offset %d (%d bytes): %s", d.Region, d.Offset, d.Bytes, d.Reason)).Error()
}

func (Damage) Unwrap() error { return ErrCorrupt }

// Export turns Damage into an *index.CorruptError. Package index sets it once, in init.
// That type is declared there so that go doc shows its fields, and the conversion cannot
// wait until a call returns, since by then the error may be wrapped or joined.
var Export = func(d Damage) error { return d }

// Corrupt returns the error for damage to a range of bytes.
func Corrupt(path, region string, offset, bytes uint64, reason string) error {
	return Export(Damage{path, region, int64(offset), int64(bytes), reason})
}

// CutShort returns the error for a file that should have want bytes.
func CutShort(path, region string, size, want uint64) error {
	return Corrupt(path, region, size, want-size, "the file is cut short")
}

// Named puts the path, if there is one, before an error.
func Named(path string, err error) error {
	if path == "" || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// Catch is deferred, and turns a panic in code that the caller has supplied into an error. That
// code may run in a goroutine of the library, where the panic would end the process.
func Catch(err *error, who string) {
	if r := recover(); r != nil {
		*err = fmt.Errorf("%s panicked: %v", who, r)
	}
}

// Findings are the places of damage that Verify has met.
type Findings []error

// MostFindings is how many Verify lists.
const MostFindings = 100

// Full reports whether there are that many.
func (f Findings) Full() bool { return len(f) == MostFindings }

// Add notes err, if any, and reports whether there is room for more.
func (f *Findings) Add(err error) bool {
	if err != nil && !f.Full() {
		*f = append(*f, err)
	}
	return !f.Full()
}

// Err joins them.
func (f Findings) Err() error { return errors.Join(f...) }
