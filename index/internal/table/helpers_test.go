package table

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/hashidx/hashidx/file"
	"github.com/hashidx/hashidx/index/internal/draft"
	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/mapped"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/report"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

// rig is what the helpers here hand in to every table that they open. A test changes it with Override.
var rig = struct {
	system  *intercept.System
	tuning  *tuning
	mapping tablefile.Options
}{system: new(intercept.System), tuning: defaultTuning()}

// config is Options, flat and without the rig.
type config struct {
	Capacity uint64
	AutoGrow bool
	Family   format.Family
	Access   mapped.Access
	MaxBytes uint64
	TTL      time.Duration

	ReadOnly, SyncWrites, NoAutoCompact, SkipChecksums bool
}

func (c *config) options() Options {
	c = cmp.Or(c, new(config))
	o := Options{
		Settings: tablefile.Settings{Capacity: c.Capacity, AutoGrow: c.AutoGrow, Family: c.Family}, Mapping: rig.mapping,
		ReadOnly: c.ReadOnly, SyncWrites: c.SyncWrites, NoAutoCompact: c.NoAutoCompact, MaxBytes: c.MaxBytes, TTL: c.TTL,
		System: rig.system, tuning: rig.tuning,
	}
	o.Mapping.Access, o.Mapping.SkipChecksums = c.Access, c.SkipChecksums
	return o
}

func at(path string) file.Place { return intercept.With(file.At(path), rig.system) }

const (
	blockSize   = tablefile.BlockSize
	boardOffset = tablefile.BoardOffset
	slotsOffset = tablefile.SlotsOffset
)

// opening turns one of the ways to open a Table into a function that returns it.
func opening(how func(*Table, string, Options) error) func(string, *config) (*Table, error) {
	return func(path string, c *config) (*Table, error) {
		t := new(Table)
		if err := how(t, path, c.options()); err != nil {
			return nil, err
		}
		return t, nil
	}
}

var (
	create       = opening((*Table).Create)
	open         = opening(func(t *Table, path string, opts Options) error { return t.Open(path, opts, nil) })
	openOrCreate = opening(func(t *Table, path string, opts Options) error { return t.OpenOrCreate(path, opts, nil) })

	readOnly = &config{ReadOnly: true}
)

func (t *Table) editor() *tablefile.Editor { return t.writer.core.editor }

func (t *Table) Put(key, value []byte) error {
	_, err := t.Change(&record.Change{Op: record.Put, Key: key, Value: value}, nil)
	return err
}

func (t *Table) PutUntil(key, value []byte, deadline record.Deadline) error {
	_, err := t.Change(&record.Change{Op: record.PutUntil, Key: key, Value: value, Deadline: deadline}, nil)
	return err
}

func (t *Table) Delete(key []byte) (bool, error) {
	return t.Change(&record.Change{Op: record.Delete, Key: key}, nil)
}

func (t *Table) apply(b batch) error { return t.Apply(Background, b.records, b.count) }

func (t *Table) load(ctx context.Context, entries iter.Seq2[mapped.Entry, error]) error {
	return t.Load(ctx, func(yield func(record.Change, error) bool) {
		entries(func(e mapped.Entry, err error) bool {
			return yield(record.Change{Op: record.Put, Key: e.Key, Value: e.Value}, err)
		})
	})
}

// batch is the argument of Apply.
type batch struct {
	records []byte
	count   int
}

func (b *batch) Put(key, value []byte) {
	*b = batch{record.Append(b.records, record.Put, key, value), b.count + 1}
}
func (b *batch) PutUntil(key, value []byte, deadline record.Deadline) {
	c := record.Change{Op: record.PutUntil, Key: key, Value: value, Deadline: deadline}
	*b = batch{c.AppendTo(b.records), b.count + 1}
}
func (b *batch) Delete(key []byte) {
	*b = batch{record.Append(b.records, record.Delete, key, nil), b.count + 1}
}

func buildAt(t testing.TB, path string, p Pairs, opts *config) string {
	t.Helper()
	Must(t, draft.Build(at(path), opts.options().Settings, uint64(len(p)), PairsSource(p)))
	return path
}

func buildFile(t testing.TB, p Pairs, opts *config) string { return buildAt(t, TempPath(t), p, opts) }

func salvage(ctx context.Context, src, dst string) (result report.Salvage, err error) {
	f, err := at(src).Open()
	if err != nil {
		return result, err
	}
	m, err := mapped.Whole(f)
	if err == nil {
		err = errors.Join(draft.Salvage(ctx, f, m, dst, &result), m.Close())
	}
	return result, errors.Join(err, f.Close())
}

// abandon lets go of a table as a killed process would.
func abandon(t Fataler, table *Table) {
	t.Helper()
	Must(t, table.abandon())
}

// seedTables makes the seeds and salts of new tables repeatable.
func seedTables(t testing.TB) { Override(t, &rig.system.Random, rand.New(rand.NewPCG(1, 0)).Uint64) }

// mapExactly takes away the addresses past the end of a file, which hide many faults.
func mapExactly(t testing.TB) { Override(t, &rig.system.ExactMappings, true) }

// forceHash gives every key one hash.
func forceHash(t testing.TB, hash uint64) { Override(t, &rig.system.ForcedHash, &hash) }

// skipSyncs speeds up a test that makes many files and cuts no power.
func skipSyncs(t testing.TB) {
	t.Cleanup(rig.system.Set(func(c intercept.Call, do func() error) error {
		if IsSync(c) {
			return nil
		}
		return do()
	}))
}

// locates reports whether err names a range that holds offset.
func locates(err error, offset int64) bool {
	d, ok := errors.AsType[errs.Damage](err)
	return ok && d.Region != "" && d.Offset <= offset && offset < d.Offset+d.Bytes
}

// openReader opens an index for the rest of the test.
func openReader(t testing.TB, path string) *Table {
	t.Helper()
	r, err := open(path, readOnly)
	Must(t, err)
	t.Cleanup(func() { Must(t, r.Close()) })
	return r
}

// newTable creates a table that is verified and closed at the end of the test.
func newTable(t testing.TB, opts *config) (*Table, string) {
	t.Helper()
	path := TempPath(t)
	table, err := create(path, opts)
	Must(t, err)
	t.Cleanup(func() {
		Must(t, table.Close())
		r, err := open(path, readOnly)
		Must(t, err)
		Must(t, errors.Join(r.Verify(Background), r.Close()))
	})
	return table, path
}

// expectFile is expect for a file.
func expectFile(t Fataler, path string, want Pairs) {
	t.Helper()
	r, err := open(path, readOnly)
	Must(t, err)
	defer func() { Must(t, r.Close()) }()
	Expect(t, r, want)
}

// item is a value with its deadline.
type item struct {
	value    string
	deadline record.Deadline
}

// items is a model of a table with deadlines.
type items map[string]item

// at returns those that are present at some time.
func (all items) at(now record.Deadline) items {
	all = maps.Clone(all)
	maps.DeleteFunc(all, func(_ string, i item) bool { return i.deadline <= now })
	return all
}

func (all items) pairs() Pairs {
	p := Pairs{}
	for key, i := range all {
		p[key] = i.value
	}
	return p
}

// without returns all but those that drop chooses.
func (all items) without(drop func(key, value []byte) bool) items {
	all = maps.Clone(all)
	maps.DeleteFunc(all, func(key string, i item) bool { return drop([]byte(key), []byte(i.value)) })
	return all
}

func itemsOf(table *Table) (items, error) {
	all := items{}
	for r, err := range table.Records() {
		if err != nil {
			return nil, err
		}
		all[string(r.Key())] = item{string(r.Value()), r.Deadline()}
	}
	return all, nil
}

// unreaped is a table whose Len leaves out the keys that may be waiting for the reaper.
type unreaped struct {
	*Table
	present int
}

func (u unreaped) Len() int { return min(u.Table.Len(), u.present) }

// expectItems checks that exactly want is present, by every way of reading, and that the absent keys are not.
func expectItems(t Fataler, table *Table, want items, absent ...string) {
	t.Helper()
	Expect(t, unreaped{table, len(want)}, want.pairs())
	got, err := itemsOf(table)
	if Must(t, err); !maps.Equal(got, want) {
		t.Fatalf("the records are %.200v, and should be %.200v", got, want)
	}
	for _, key := range append(slices.Collect(maps.Keys(want)), absent...) {
		i, present := want[key]
		deadline, found, err := table.Deadline([]byte(key))
		_, got, getErr := table.Get([]byte(key))
		has, hasErr := table.Has([]byte(key))
		viewed, viewErr := table.View([]byte(key), func([]byte) error { return nil })
		many := false
		Must(t, errors.Join(err, getErr, hasErr, viewErr, table.GetMany([][]byte{[]byte(key)}, func(int, []byte) error { many = true; return nil })))
		if slices.Contains([]bool{found, got, has, viewed, many}, !present) || present && deadline != i.deadline {
			t.Fatalf("key %q has deadline %d, and is found by %v; want %v", key, deadline, []bool{found, got, has, viewed, many}, i)
		}
	}
}
