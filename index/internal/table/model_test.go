package index

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/hashidx/hashidx/index/internal/probe"
)

func TestMain(m *testing.M) {
	if role := os.Getenv(roleVariable); role != "" {
		os.Exit(runChild(role, os.Args[1:]))
	}
	_ = flag.Set("rapid.seed", "1") // defaults, which the command line overrides
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.checks", "30")
	os.Exit(m.Run())
}

func TestTableAgainstAMap(t *testing.T) {
	skipSyncs(t)
	run := func(t *testing.T) {
		seedTables(t)
		path := tempPath(t)
		rapid.Check(t, func(t *rapid.T) { checkModel(t, path) })
	}
	t.Run("real hash", run)
	for _, hash := range []uint64{0, ^uint64(0)} {
		t.Run(fmt.Sprintf("constant hash %x", hash), func(t *testing.T) { forceHash(t, hash); run(t) })
	}
}

// model is a table beside the map that it should equal.
type model struct {
	path     string
	table    *Table
	want     pairs
	capacity int // 0 if it grows
}

var (
	modelKeys   = rapid.Map(rapid.IntRange(0, 120), func(i int) string { return strings.Repeat(strconv.Itoa(i), i%23) })
	modelValues = rapid.Map(rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(0, 5000)),
		func(n int) string { return strings.Repeat(string(rune('a'+n%26)), n) })
)

// modelSize is enough keys to fill the smallest slot array, or under a constant
// hash for a slot to lose count of its steps.
func modelSize() int {
	if forcedHash != nil {
		return 80
	}
	return 319
}

func checkModel(t *rapid.T, path string) {
	m := &model{path: path, want: pairs{}}
	opts := &Options{Capacity: rapid.IntRange(1, modelSize()).Draw(t, "capacity"), AutoGrow: rapid.Bool().Draw(t, "grow")}
	if !opts.AutoGrow {
		m.capacity = opts.Capacity
	}
	var err error
	m.table, err = Create(path, opts)
	must(t, err)
	defer func() { must(t, errors.Join(m.table.Close(), os.Remove(path))) }()
	t.Repeat(map[string]func(*rapid.T){
		"put": m.put, "swap": m.swap, "delete": m.delete, "get and delete": m.getAndDelete,
		"batch": m.batch, "fill": m.fill, "rewrite": m.rewrite, "reopen": m.reopen,
		"sync": func(t *rapid.T) { must(t, m.table.Sync()) },
		"":     m.check,
	})
}

// outcome checks the error of a write that would leave the table as next.
func (m *model) outcome(t *rapid.T, next pairs, err error) bool {
	if m.capacity > 0 && len(next) > m.capacity {
		wantErr(t, err, ErrFull)
		return false
	}
	must(t, err)
	m.want = next
	return true
}

func (m *model) with(key, value string) pairs {
	next := maps.Clone(m.want)
	next[key] = value
	return next
}

func (m *model) put(t *rapid.T) {
	key, value := modelKeys.Draw(t, "key"), modelValues.Draw(t, "value")
	m.outcome(t, m.with(key, value), m.table.Put([]byte(key), []byte(value)))
}

func (m *model) swap(t *rapid.T) {
	key, value := modelKeys.Draw(t, "key"), modelValues.Draw(t, "value")
	old, had := m.want[key]
	previous, found, err := m.table.Swap([]byte(key), []byte(value))
	if m.outcome(t, m.with(key, value), err) && (found != had || string(previous) != old) {
		t.Fatalf("Swap gave %q, %v; want %q, %v", previous, found, old, had)
	}
}

func (m *model) delete(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	_, had := m.want[key]
	if found, err := m.table.Delete([]byte(key)); found != had || err != nil {
		t.Fatalf("Delete gave %v, %v; want %v", found, err, had)
	}
	delete(m.want, key)
}

func (m *model) getAndDelete(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	old, had := m.want[key]
	if previous, found, err := m.table.GetAndDelete([]byte(key)); found != had || string(previous) != old || err != nil {
		t.Fatalf("GetAndDelete gave %q, %v, %v; want %q, %v", previous, found, err, old, had)
	}
	delete(m.want, key)
}

func (m *model) batch(t *rapid.T) {
	var b Batch
	next := maps.Clone(m.want)
	for _, key := range rapid.SliceOfN(modelKeys, 0, 40).Draw(t, "keys") {
		if rapid.Bool().Draw(t, "delete") {
			b.Delete([]byte(key))
			delete(next, key)
		} else {
			next[key] = modelValues.Draw(t, "value")
			b.Put([]byte(key), []byte(next[key]))
		}
	}
	m.outcome(t, next, m.table.Apply(&b))
}

func (m *model) fill(t *rapid.T) {
	more, next := numbered(rapid.IntRange(0, modelSize()).Draw(t, "count")), maps.Clone(m.want)
	maps.Copy(next, more)
	m.outcome(t, next, m.table.Load(background, entriesOf(more, nil)))
}

func (m *model) rewrite(t *rapid.T) {
	capacity := rapid.IntRange(0, modelSize()).Draw(t, "capacity")
	switch {
	case capacity == 0:
		must(t, m.table.Compact(background))
	case capacity < len(m.want):
		wantErr(t, m.table.Resize(background, capacity), ErrFull)
	default:
		if must(t, m.table.Resize(background, capacity)); m.capacity > 0 {
			m.capacity = capacity
		}
	}
}

func (m *model) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "kill") {
		abandon(t, m.table)
	}
	must(t, m.table.Close())
	expectFile(t, m.path, m.want)
	var err error
	m.table, err = OpenTable(m.path, nil)
	must(t, err)
}

// check also requires that deletes leave no trace: the occupied slots are those
// of a table that only ever held the present keys.
func (m *model) check(t *rapid.T) {
	expect(t, m.table, m.want)
	v := m.table.current.Load()
	fresh := make(probe.Slots, len(v.slots))
	fresh.Reset()
	for key := range m.want {
		fresh.Add(v.hasher.sum([]byte(key)), 0)
	}
	for i := range uint64(len(fresh)) {
		if (fresh.At(i) == probe.Empty) != (v.slots.At(i) == probe.Empty) {
			t.Fatalf("slot %d is %x, and in a fresh table %x", i, v.slots.At(i), fresh.At(i))
		}
	}
}
