package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/table"
)

// The longest key and value, in bytes. Longer ones get [ErrTooLarge].
const (
	MaxKeySize   = 1<<16 - 1
	MaxValueSize = 1 << 30
)

// Kind tells the two kinds of file apart.
type Kind string

// The kinds of file.
const (
	KindStatic Kind = "static"
	KindTable  Kind = "table"
)

// Scheme is the perfect hash of a static index.
type Scheme string

const (
	// SchemeCompact takes about three bits a key and fills 98% of its slots.
	SchemeCompact Scheme = "compact"
	// SchemeFKS is the classic of Fredman, Komlós and Szemerédi. It takes about
	// two slots a key, and is larger and slower.
	SchemeFKS Scheme = "fks"
)

// HashFamily is the hash that a file applies to keys.
type HashFamily string

const (
	// HashXXH64 is fast. A file leaves it unaided if its keys collide.
	HashXXH64 HashFamily = "xxh64"
	// HashUniversal is slower and has a proven collision bound.
	HashUniversal HashFamily = "universal"
)

// DuplicatePolicy says what a [Builder] does with a key that is added twice.
type DuplicatePolicy string

// The duplicate policies: fail, keep the first value, keep the last value.
const (
	DuplicateFail  DuplicatePolicy = "error"
	DuplicateFirst DuplicatePolicy = "first"
	DuplicateLast  DuplicatePolicy = "last"
)

// Access says how the pages of a mapped file come into memory. It changes speed only.
type Access int

const (
	// AccessAuto is AccessRandom for a file of over three quarters of the memory that the
	// process may use, its cgroup's limit included. A smaller one is left to the system,
	// which reads far ahead of each lookup and so soon has it all.
	AccessAuto Access = iota
	// AccessRandom reads only the pages that a lookup needs. Scans still read ahead.
	AccessRandom
	// AccessPreload reads the whole file when it is opened.
	AccessPreload
)

// Options configure a handle. A nil *Options and the zero value both mean the
// defaults.
type Options struct {
	// Capacity is the number of keys that a new table holds. With zero, the
	// table starts small and grows. An existing table keeps its own.
	Capacity int
	// AutoGrow lets a new table double, in the background, once it holds three quarters
	// of Capacity, in place of returning [ErrFull]. The file remembers it.
	AutoGrow bool
	// Hash is the hash family of a new table. The default is [HashXXH64].
	Hash HashFamily

	// ReadOnly opens a table without its lock and without write access, beside
	// a writer if there is one.
	ReadOnly bool
	// SyncWrites makes each write durable before it returns.
	SyncWrites bool
	// NoAutoCompact leaves dead records in a table until [Table.Compact].
	NoAutoCompact bool
	// SkipChecksums makes lookups trust the file: damage may then give a wrong
	// answer, though never a panic.
	SkipChecksums bool

	// Access says how a mapped file comes into memory. The default is [AccessAuto].
	Access Access
	// CacheBytes bounds what [FromReaderAt] keeps of the file. The default is 64 MiB and
	// the least is 64 KiB.
	CacheBytes int64
}

// BuildOptions configure a [Builder]. A nil *BuildOptions and the zero value
// both mean the defaults.
type BuildOptions struct {
	// Kind is the kind of file to build. The default is [KindStatic].
	Kind Kind
	// OnDuplicate defaults to [DuplicateFail].
	OnDuplicate DuplicatePolicy
	// Hash defaults to [HashXXH64].
	Hash HashFamily
	// Seed selects the hash function. For a table, zero draws one at random.
	Seed uint64
	// Memory is the budget for records, in bytes. Beyond it they spill to a
	// temporary file beside the index. The default is 256 MiB and the least is
	// 1 MiB. It has no effect on the bytes of a static index.
	Memory int64

	// Scheme is for a static index only. The default is [SchemeCompact].
	Scheme Scheme
	// FormatVersion is 1 for a file that every release can read, or 2. With zero,
	// the builder takes version 2 where the data gains by it: for keys over 32
	// bytes, and for records that are long or vary in length. A table is always 1.
	FormatVersion int
	// Compress codes each key and value of a static index against tokens that it learns
	// from them, and stores once a value that many keys have. That needs version 2.
	// Readers need no option. Data that would not shrink gets a plain file.
	Compress bool

	// Capacity and AutoGrow are for a table only, and are as in [Options].
	Capacity int
	AutoGrow bool
}

const (
	defaultMemory = 256 << 20
	minMemory     = 1 << 20
	defaultCache  = 64 << 20
	minCache      = 64 << 10
)

// resolve returns a checked copy of o with the defaults filled in.
func (o *Options) resolve() (Options, error) {
	r := *cmp.Or(o, &Options{})
	switch r.CacheBytes = cmp.Or(r.CacheBytes, defaultCache); {
	case r.Access < AccessAuto || r.Access > AccessPreload:
		return r, fmt.Errorf("unknown access %d", r.Access)
	case r.CacheBytes < minCache:
		return r, fmt.Errorf("a cache of %d bytes is below the least, 64 KiB", r.CacheBytes)
	}
	return r, cmp.Or(checkCapacity(r.Capacity), choose("hash", &r.Hash, families))
}

func (o *Options) forStatic() static.Options {
	return static.Options{SkipChecksums: o.SkipChecksums, Access: mapped.Access(o.Access), CacheBytes: uint64(o.CacheBytes)}
}

func (o *Options) forTable() table.Options {
	return table.Options{
		Capacity: uint64(o.Capacity), AutoGrow: o.AutoGrow, Family: familyOf(o.Hash),
		ReadOnly: o.ReadOnly, SyncWrites: o.SyncWrites, NoAutoCompact: o.NoAutoCompact, SkipChecksums: o.SkipChecksums,
		Access: mapped.Access(o.Access),
	}
}

func familyOf(h HashFamily) format.Family { return format.Family(slices.Index(families, h)) }

// resolve returns a checked copy of o with the defaults filled in.
func (o *BuildOptions) resolve() (BuildOptions, error) {
	r := *cmp.Or(o, &BuildOptions{})
	r.Memory = cmp.Or(r.Memory, defaultMemory)
	switch {
	case r.Memory < minMemory:
		return r, fmt.Errorf("a memory budget of %d bytes is below the least, 1 MiB", r.Memory)
	case r.Kind == KindTable && r.Scheme != "":
		return r, fmt.Errorf("scheme %q is for a static index, not a table", r.Scheme)
	case r.Compress && r.Kind == KindTable:
		return r, errors.New("compression is for a static index, not a table")
	case r.Compress && r.FormatVersion == 1:
		return r, errors.New("compression needs format version 2, not 1")
	case r.FormatVersion < 0 || r.FormatVersion > int(format.LatestVersion(format.Static)):
		return r, fmt.Errorf("unknown format version %d; choose 1 or 2", r.FormatVersion)
	case r.Kind == KindTable && r.FormatVersion > int(format.LatestVersion(format.Table)):
		return r, fmt.Errorf("format version %d is for a static index; a table has only version 1", r.FormatVersion)
	case r.Kind != KindTable && (r.Capacity != 0 || r.AutoGrow):
		return r, fmt.Errorf("capacity and growth are for a table, not a %s index", KindStatic)
	}
	return r, cmp.Or(
		checkCapacity(r.Capacity),
		choose("kind", &r.Kind, kinds),
		choose("duplicate policy", &r.OnDuplicate, policies),
		choose("hash", &r.Hash, families),
		choose("scheme", &r.Scheme, schemes),
	)
}

// The first of each list is the default. A position here is the number that files and
// the inner packages use, so only append.
var (
	kinds    = []Kind{KindStatic, KindTable}
	families = []HashFamily{HashXXH64, HashUniversal}
	schemes  = []Scheme{SchemeCompact, SchemeFKS}
	policies = []DuplicatePolicy{DuplicateFail, DuplicateFirst, DuplicateLast}
)

func choose[T ~string](what string, v *T, choices []T) error {
	*v = cmp.Or(*v, choices[0])
	if !slices.Contains(choices, *v) {
		return fmt.Errorf("unknown %s %q; choose one of %q", what, *v, choices)
	}
	return nil
}

func checkCapacity(n int) error {
	switch {
	case n < 0:
		return fmt.Errorf("capacity %d is negative", n)
	case int64(n) > table.MaxCapacity:
		return fmt.Errorf("%w: a capacity of %d keys; the limit is %d", ErrTooLarge, n, int64(table.MaxCapacity))
	}
	return nil
}

func checkSizes(key, value []byte) error {
	switch {
	case len(key) > MaxKeySize:
		return fmt.Errorf("%w: a key of %d bytes; the limit is %d", ErrTooLarge, len(key), MaxKeySize)
	case len(value) > MaxValueSize:
		return fmt.Errorf("%w: a value of %d bytes; the limit is %d", ErrTooLarge, len(value), MaxValueSize)
	}
	return nil
}
