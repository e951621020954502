package index

import (
	"errors"
	"fmt"

	"github.com/hashidx/hashidx/index/internal/errs"
)

// Errors to test for with [errors.Is].
var (
	// ErrNotIndex means that the file is not an index.
	ErrNotIndex = errs.ErrNotIndex
	// ErrKind means that the file is a table where a static index is needed, or the reverse.
	ErrKind = errs.ErrKind
	// ErrVersion means that the file needs a later release.
	ErrVersion = errs.ErrVersion
	// ErrCorrupt means that the file is damaged. A [*CorruptError] says where.
	ErrCorrupt = errs.ErrCorrupt
	// ErrFull means that a table has no room for a put, because of its fixed capacity or
	// Options.MaxBytes. A new table or a compaction that does not fit in MaxBytes gets it too.
	ErrFull = errs.ErrFull
	// ErrLocked means that another handle has the table open for writing.
	ErrLocked = errs.ErrLocked
	// ErrClosed means that the handle is closed, or the builder has ended.
	ErrClosed = errs.ErrClosed
	// ErrReadOnly means that a write was tried on a handle that is read-only.
	ErrReadOnly = errs.ErrReadOnly
	// ErrDuplicateKey means that a builder was given a key twice. A
	// [*DuplicateKeyError] says which.
	ErrDuplicateKey = errs.ErrDuplicateKey
	// ErrTooLarge means that a key, a value or a file exceeds a limit.
	ErrTooLarge = errs.ErrTooLarge
)

// CorruptError says where a file is damaged. It matches [ErrCorrupt].
type CorruptError struct {
	Path   string // empty for FromBytes
	Region Region // the bytes that may be damaged, and the part of the file that holds them
	Reason string
}

func (e *CorruptError) Error() string {
	return errs.Damage{Path: e.Path, Region: e.Region.Name, Offset: e.Region.Offset, Bytes: e.Region.Bytes, Reason: e.Reason}.Error()
}

// Unwrap returns [ErrCorrupt].
func (e *CorruptError) Unwrap() error { return ErrCorrupt }

func init() {
	errs.Export = func(d errs.Damage) error { return &CorruptError{d.Path, Region{d.Region, d.Offset, d.Bytes}, d.Reason} }
}

// DuplicateKeyError names the first key that a builder was given twice. It
// matches [ErrDuplicateKey].
type DuplicateKeyError struct {
	Key []byte
	// First and Second say which calls to Add gave the key. Successful calls count from 1.
	First, Second int64
}

func (e *DuplicateKeyError) Error() string {
	return fmt.Sprintf("duplicate key %.200q (records %d and %d)", e.Key, e.First, e.Second)
}

// Unwrap returns [ErrDuplicateKey].
func (e *DuplicateKeyError) Unwrap() error { return ErrDuplicateKey }

var errNoCallback = errors.New("the function to call is nil")
