package index

import (
	"errors"
	"fmt"
)

// Errors to test for with [errors.Is].
var (
	// ErrNotIndex means that the file is not an index.
	ErrNotIndex = errors.New("not a hashidx file")
	// ErrKind means a table where a static index is needed, or the reverse.
	ErrKind = errors.New("wrong kind of index")
	// ErrVersion means that the file needs a later release.
	ErrVersion = errors.New("unsupported format version")
	// ErrCorrupt means damage. A [*CorruptError] says where.
	ErrCorrupt = errors.New("index is damaged")
	// ErrFull means that a table of fixed capacity has no room for a new key.
	ErrFull = errors.New("table is full")
	// ErrLocked means that another handle has the table open for writing.
	ErrLocked = errors.New("table is locked by another writer")
	// ErrClosed means that the handle is closed, or the builder has ended.
	ErrClosed = errors.New("index is closed")
	// ErrReadOnly means a write to a table that was opened read-only.
	ErrReadOnly = errors.New("table is open read-only")
	// ErrDuplicateKey means that a builder was given a key twice. A
	// [*DuplicateKeyError] says which.
	ErrDuplicateKey = errors.New("duplicate key")
	// ErrTooLarge means that a key, a value or a file is beyond a limit.
	ErrTooLarge = errors.New("too large")
)

// CorruptError locates damage. It matches [ErrCorrupt].
type CorruptError struct {
	Path   string // empty for FromBytes
	Region Region // the bytes in doubt, and the name of the part that holds them
	Reason string
}

func (e *CorruptError) Error() string {
	msg := fmt.Sprintf("damaged %s at offset %d (%d bytes): %s",
		e.Region.Name, e.Region.Offset, e.Region.Bytes, e.Reason)
	if e.Path == "" {
		return msg
	}
	return e.Path + ": " + msg
}

// Unwrap returns [ErrCorrupt].
func (e *CorruptError) Unwrap() error { return ErrCorrupt }

func corrupt(path, region string, offset, bytes uint64, reason string) error {
	return &CorruptError{path, Region{region, int64(offset), int64(bytes)}, reason}
}

// DuplicateKeyError names the first key that a builder was given twice. It
// matches [ErrDuplicateKey].
type DuplicateKeyError struct {
	Key []byte
	// First and Second number the successful calls to Add, from 1.
	First, Second int64
}

func (e *DuplicateKeyError) Error() string {
	return fmt.Sprintf("duplicate key %.200q (records %d and %d)", e.Key, e.First, e.Second)
}

// Unwrap returns [ErrDuplicateKey].
func (e *DuplicateKeyError) Unwrap() error { return ErrDuplicateKey }

// errLockedBy turns an error that matches file.ErrLocked into one that matches
// ErrLocked, and keeps what it says of the holder.
func errLockedBy(err error) error {
	if cause := errors.Unwrap(err); errors.Unwrap(cause) != nil {
		return foreignLockError{cause}
	}
	return ErrLocked
}

type foreignLockError struct{ cause error }

func (e foreignLockError) Error() string { return "table is " + e.cause.Error() }
func (foreignLockError) Unwrap() error   { return ErrLocked }

func cutShort(path, region string, size, want uint64) error {
	return corrupt(path, region, size, want-size, "the file is cut short")
}

// named puts the path, if there is one, before an error.
func named(path string, err error) error {
	if path == "" || err == nil {
		return err
	}
	return fmt.Errorf("%s: %w", path, err)
}

// findings are the places of damage that Verify has met.
type findings []error

const maxFindings = 100

// add notes err, if any, and reports whether there is room for more.
func (f *findings) add(err error) bool {
	if err != nil && len(*f) < maxFindings {
		*f = append(*f, err)
	}
	return len(*f) < maxFindings
}

func (f findings) err() error { return errors.Join(f...) }

var errNoCallback = errors.New("GetMany needs a function to call")

func errFull(path string, keys, capacity uint64) error {
	return named(path, fmt.Errorf("%w: %d keys do not fit in a capacity of %d", ErrFull, keys, capacity))
}
