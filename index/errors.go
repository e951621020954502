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
	// ErrKind means a table where a static index is needed, or the reverse.
	ErrKind = errs.ErrKind
	// ErrVersion means that the file needs a later release.
	ErrVersion = errs.ErrVersion
	// ErrCorrupt means damage. A [*CorruptError] says where.
	ErrCorrupt = errs.ErrCorrupt
	// ErrFull means that a table of fixed capacity has no room for a new key.
	ErrFull = errs.ErrFull
	// ErrLocked means that another handle has the table open for writing.
	ErrLocked = errs.ErrLocked
	// ErrClosed means that the handle is closed, or the builder has ended.
	ErrClosed = errs.ErrClosed
	// ErrReadOnly means a write to a table that was opened read-only.
	ErrReadOnly = errs.ErrReadOnly
	// ErrDuplicateKey means that a builder was given a key twice. A
	// [*DuplicateKeyError] says which.
	ErrDuplicateKey = errs.ErrDuplicateKey
	// ErrTooLarge means that a key, a value or a file is beyond a limit.
	ErrTooLarge = errs.ErrTooLarge
)

// CorruptError locates damage. It matches [ErrCorrupt].
type CorruptError struct {
	Path   string // empty for FromBytes
	Region Region // the bytes in doubt, and the name of the part that holds them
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
	// First and Second number the successful calls to Add, from 1.
	First, Second int64
}

func (e *DuplicateKeyError) Error() string {
	return fmt.Sprintf("duplicate key %.200q (records %d and %d)", e.Key, e.First, e.Second)
}

// Unwrap returns [ErrDuplicateKey].
func (e *DuplicateKeyError) Unwrap() error { return ErrDuplicateKey }

var errNoCallback = errors.New("GetMany needs a function to call")
