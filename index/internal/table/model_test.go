package table

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/hashidx/hashidx/index/internal/errs"
	"github.com/hashidx/hashidx/index/internal/format"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // defaults, which the command line overrides
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.checks", "30")
	Main(m, map[string]func([]string) error{"script": runScript, "churn": runChurn, "read": runReader, "create": runCreate, "shift": runShifts})
}

func TestTableAgainstAMap(t *testing.T) {
	SkipSyncs(t)
	run := func(t *testing.T) {
		seedTables(t)
		shrinkLimits(t)
		path, s := TempPath(t), stepTasks(t)
		rapid.Check(t, func(t *rapid.T) { checkModel(t, path, s) })
	}
	t.Run("real hash", run)
	for _, hash := range []uint64{0, ^uint64(0)} {
		t.Run(fmt.Sprintf("constant hash %x", hash), func(t *testing.T) { ForceHash(t, hash); run(t) })
	}
}

// model is a table beside the map that it should equal.
type model struct {
	path     string
	table    *Table
	want     Pairs
	capacity int // 0 if it grows
	tasks    *stepper
}

var (
	modelKeys   = rapid.Map(rapid.IntRange(0, 120), func(i int) string { return strings.Repeat(strconv.Itoa(i), i%23) })
	modelValues = rapid.Map(rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(0, 5000)),
		func(n int) string { return strings.Repeat(string(rune('a'+n%26)), n) })
)

// modelSize is enough keys to fill the smallest slot array, or under a constant
// hash for a slot to lose count of its steps.
func modelSize() int {
	if format.ForcedHash != nil {
		return 80
	}
	return 319
}

func checkModel(t *rapid.T, path string, s *stepper) {
	m := &model{path: path, want: Pairs{}, tasks: s}
	s.rng = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "schedule"), 0))
	defer s.finish()
	opts := &Options{Capacity: uint64(rapid.IntRange(1, modelSize()).Draw(t, "capacity")), AutoGrow: rapid.Bool().Draw(t, "grow")}
	if !opts.AutoGrow {
		m.capacity = int(opts.Capacity)
	}
	var err error
	m.table, err = create(path, opts)
	Must(t, err)
	defer func() { Must(t, errors.Join(m.table.Close(), os.Remove(path))) }()
	t.Repeat(map[string]func(*rapid.T){
		"put": m.put, "swap": m.swap, "delete": m.delete, "get and delete": m.getAndDelete,
		"batch": m.batch, "fill": m.fill, "rewrite": m.rewrite, "reopen": m.reopen,
		"update": m.update, "start a compaction": m.startCompaction,
		"sync": func(t *rapid.T) { Must(t, m.table.Sync()) },
		"":     m.check,
	})
}

// outcome checks the error of a write that would leave the table as next.
func (m *model) outcome(t *rapid.T, next Pairs, err error) bool {
	if m.capacity > 0 && len(next) > m.capacity {
		WantErr(t, err, errs.ErrFull)
		return false
	}
	Must(t, err)
	m.want = next
	return true
}

func (m *model) with(key, value string) Pairs {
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
	previous, found, err := m.change(record.Put, key, value)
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
	if previous, found, err := m.change(record.Delete, key, ""); found != had || string(previous) != old || err != nil {
		t.Fatalf("GetAndDelete gave %q, %v, %v; want %q, %v", previous, found, err, old, had)
	}
	delete(m.want, key)
}

func (m *model) update(t *rapid.T) {
	key, value, keep := modelKeys.Draw(t, "key"), modelValues.Draw(t, "value"), rapid.Bool().Draw(t, "keep")
	next := m.with(key, value)
	if !keep {
		delete(next, key)
	}
	m.outcome(t, next, m.table.Update([]byte(key), func(got []byte, found bool) ([]byte, bool, error) {
		if old, had := m.want[key]; found != had || string(got) != old {
			t.Fatalf("Update gave %q, %v; want %q, %v", got, found, old, had)
		}
		return []byte(value), keep, nil
	}))
}

func (m *model) startCompaction(t *rapid.T) {
	table := m.table
	m.tasks.start(func() {
		if err := table.Compact(Background); !errors.Is(err, errs.ErrClosed) {
			Must(t, err)
		}
	})
}

func (m *model) batch(t *rapid.T) {
	var b batch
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
	m.outcome(t, next, m.table.Apply(b.records, b.count))
}

func (m *model) fill(t *rapid.T) {
	more, next := Numbered(rapid.IntRange(0, modelSize()).Draw(t, "count")), maps.Clone(m.want)
	maps.Copy(next, more)
	m.outcome(t, next, m.table.Load(Background, EntriesOf(more, nil)))
}

func (m *model) rewrite(t *rapid.T) {
	capacity := rapid.IntRange(0, modelSize()).Draw(t, "capacity")
	switch {
	case capacity == 0:
		Must(t, m.table.Compact(Background))
	case capacity < len(m.want):
		WantErr(t, m.table.Resize(Background, capacity), errs.ErrFull)
	default:
		if Must(t, m.table.Resize(Background, capacity)); m.capacity > 0 {
			m.capacity = capacity
		}
	}
}

func (m *model) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "kill") {
		abandon(t, m.table)
	}
	Must(t, m.table.Close())
	expectFile(t, m.path, m.want)
	var err error
	m.table, err = open(m.path, nil)
	Must(t, err)
}

// check also requires that deletes leave no trace: the occupied slots are those
// of a table that only ever held the present keys.
func (m *model) check(t *rapid.T) {
	m.tasks.steps(rapid.IntRange(0, 8).Draw(t, "background steps"))
	Expect(t, m.table, m.want)
	if info := infoOf(t, m.table); info.LastError != nil || info.DeadBytes != StatsOf(t, m.table).Detail.DeadBytes {
		t.Fatalf("Info is %+v", info)
	}
	v := m.table.current.Load()
	fresh := make(probe.Slots, len(v.slots))
	fresh.Reset()
	for key := range m.want {
		fresh.Add(v.hasher.Sum([]byte(key)), 0)
	}
	for i := range uint64(len(fresh)) {
		if (fresh.At(i) == probe.Empty) != (v.slots.At(i) == probe.Empty) {
			t.Fatalf("slot %d is %x, and in a fresh table %x", i, v.slots.At(i), fresh.At(i))
		}
	}
}

func (m *model) change(op record.Op, key, value string) (previous []byte, found bool, err error) {
	found, err = m.table.Change(op, []byte(key), []byte(value), &previous)
	return previous, found, err
}
