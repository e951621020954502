package index

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hashidx/hashidx/index/internal/blockcache"
	"github.com/hashidx/hashidx/index/internal/format"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/static"
	"github.com/hashidx/hashidx/index/internal/table"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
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
	// SchemeFKS is the classic scheme of Fredman, Komlós and Szemerédi. It takes about
	// two slots a key, and is larger and slower.
	SchemeFKS Scheme = "fks"
)

// HashFamily is the hash that a file applies to keys.
type HashFamily string

const (
	// HashXXH64 is the fast default. Despite its name, it hashes most keys with this module's
	// own multiply-and-fold mixer. It uses XXH64 only for keys over 32 bytes, in a table or in
	// a static index of format version 1. If keys collide under this hash, the file switches
	// to [HashUniversal] automatically.
	HashXXH64 HashFamily = "xxh64"
	// HashUniversal is slower and has a proven collision bound.
	HashUniversal HashFamily = "universal"
)

// DuplicatePolicy says what a [Builder] does with a key that is added twice.
type DuplicatePolicy string

const (
	// DuplicateFail makes the build fail with a [*DuplicateKeyError].
	DuplicateFail DuplicatePolicy = "error"
	// DuplicateFirst keeps the value that was added first.
	DuplicateFirst DuplicatePolicy = "first"
	// DuplicateLast keeps the value that was added last.
	DuplicateLast DuplicatePolicy = "last"
	// DuplicateJoin keeps every value, in the order added, with BuildOptions.Separator between them.
	DuplicateJoin DuplicatePolicy = "join"
)

// Access says how the pages of a mapped file come into memory. It changes speed only.
type Access int

const (
	// AccessAuto acts as AccessRandom if the file is larger than three quarters of the memory
	// that the process may use, counting any cgroup limit. For a smaller file it keeps the
	// system's read-ahead, which soon brings the whole file into memory.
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
	// table starts small and grows. An existing table keeps the capacity that it has.
	Capacity int
	// AutoGrow makes a new table double its capacity, in the background, when it is three
	// quarters full. It is implied if Capacity is zero. A table that does not grow returns
	// [ErrFull] when it is full. The setting is stored in the file.
	AutoGrow bool
	// Hash is the hash family of a new table. The default is [HashXXH64].
	Hash HashFamily

	// ReadOnly opens a table for reading only. That takes no lock, needs no write access,
	// and works while another handle is writing.
	ReadOnly bool
	// SyncWrites makes each write durable before it returns.
	SyncWrites bool
	// NoAutoCompact leaves dead records in a table until you call [Table.Compact]. The table
	// then keeps no reserve of disk space for deletes and compaction.
	NoAutoCompact bool
	// SkipChecksums turns off the checksums in lookups. Damage may then give a wrong
	// answer, but never a panic.
	SkipChecksums bool

	// Access says how a mapped file comes into memory. The default is [AccessAuto].
	Access Access
	// CacheBytes limits how much of the file [FromReaderAt] keeps in memory. The default is
	// 64 MiB and the minimum is 64 KiB.
	CacheBytes int64

	// MaxBytes is the most disk space that a table and its temporary files may take. Zero
	// means no limit. Live records and slots can take at least a third of it. Past that, a put
	// may return [ErrFull]. A delete never does. The limit is not stored in the file.
	// docs/operations.md says what happens if it is too small for a new or an existing table.
	MaxBytes int64
	// TTL is how long a key lives if it is put through this handle without a deadline of its
	// own. Zero means for ever. See [Table.PutUntil].
	TTL time.Duration

	carrier //nolint:unused // package intercept reaches it through its methods
}

// carrier lets tests hand in their hooks with the options. Its name keeps it out of the API.
type carrier = intercept.Carrier //nolint:unused // it is only embedded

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
	// temporary file beside the index. The default is 256 MiB and the minimum is
	// 1 MiB. It has no effect on the bytes of a static index.
	Memory int64

	// Scheme is for a static index only. The default is [SchemeCompact].
	Scheme Scheme
	// FormatVersion is 1 or 2. With zero, the builder
	// chooses version 2 if the data benefits: if it has keys over 32 bytes, or records that
	// are long or vary in length. A table is always built in version 1.
	FormatVersion int
	// Compress compresses the keys and values of a static index with a dictionary that is
	// learned from them. A value that many keys share is stored once. This needs format
	// version 2, and readers need no option. Data that would not shrink is left uncompressed.
	Compress bool

	// Capacity and AutoGrow are for a table only, and are as in [Options].
	Capacity int
	AutoGrow bool

	// Separator goes between the values that [DuplicateJoin] joins. The default is a newline.
	Separator string

	carrier //nolint:unused // package intercept reaches it through its methods
}

const (
	defaultMemory = 256 << 20
	minMemory     = 1 << 20
)

// resolve returns a checked copy of o with the defaults filled in.
func (o *Options) resolve() (Options, error) {
	r := *cmp.Or(o, &Options{})
	var cacheErr error
	switch r.CacheBytes, cacheErr = blockcache.Budget(r.CacheBytes); {
	case r.MaxBytes < 0:
		return r, fmt.Errorf("MaxBytes %d is negative", r.MaxBytes)
	case r.TTL < 0 || r.TTL > 0 && r.TTL < time.Millisecond:
		return r, fmt.Errorf("a TTL of %v is below the least, 1ms", r.TTL)
	case r.Access < AccessAuto || r.Access > AccessPreload:
		return r, fmt.Errorf("unknown access %d", r.Access)
	}
	return r, cmp.Or(cacheErr, checkCapacity(r.Capacity), choose("hash", &r.Hash, families))
}

func (o *Options) forStatic() static.Options {
	return static.Options{
		SkipChecksums: o.SkipChecksums, Access: mapped.Access(o.Access), CacheBytes: uint64(o.CacheBytes), System: intercept.Of(o),
	}
}

func (o *Options) forTable() table.Options {
	return table.Options{
		Settings: tablefile.Settings{Capacity: uint64(o.Capacity), AutoGrow: o.AutoGrow, Family: familyOf(o.Hash)},
		Mapping:  tablefile.Options{SkipChecksums: o.SkipChecksums, Access: mapped.Access(o.Access)},
		ReadOnly: o.ReadOnly, SyncWrites: o.SyncWrites, NoAutoCompact: o.NoAutoCompact,
		MaxBytes: uint64(o.MaxBytes), TTL: o.TTL, System: intercept.Of(*o),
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
	case r.FormatVersion < 0 || r.FormatVersion > format.LatestVersion:
		return r, fmt.Errorf("unknown format version %d; choose 1 or 2", r.FormatVersion)
	case r.Kind == KindTable && r.FormatVersion > 1:
		return r, fmt.Errorf("format version %d is for a static index; a table is built in version 1", r.FormatVersion)
	case r.Separator != "" && r.OnDuplicate != DuplicateJoin:
		return r, fmt.Errorf("a separator is for the duplicate policy %q", DuplicateJoin)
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
	policies = []DuplicatePolicy{DuplicateFail, DuplicateFirst, DuplicateLast, DuplicateJoin}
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
	case int64(n) > tablefile.MaxCapacity:
		return fmt.Errorf("%w: a capacity of %d keys; the limit is %d", ErrTooLarge, n, int64(tablefile.MaxCapacity))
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
