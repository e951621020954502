package table

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/hashidx/hashidx/index/internal/errs"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/probe"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // defaults, which the command line overrides
	_ = flag.Set("rapid.nofailfile", "true")
	_ = flag.Set("rapid.checks", "30")
	Main(m, map[string]func([]string) error{"script": runScript, "churn": runChurn, "read": runReader, "create": runCreate, "shift": runShifts})
}

func TestTableAgainstAMap(t *testing.T) {
	skipSyncs(t)
	check := func(t *testing.T, tight bool) {
		seedTables(t)
		shrinkLimits(t)
		path, s := TempPath(t), stepTasks(t)
		rapid.Check(t, func(t *rapid.T) { checkModel(t, path, s, tight) })
	}
	run := func(t *testing.T) { check(t, false) }
	t.Run("real hash", run)
	t.Run("short of room", func(t *testing.T) {
		SkipOnWindows(t, "a mapped file cannot be shortened, as the model of the disk expects")
		check(t, true)
	})
	for _, hash := range []uint64{0, ^uint64(0)} {
		t.Run(fmt.Sprintf("constant hash %x", hash), func(t *testing.T) { forceHash(t, hash); run(t) })
	}
}

// model is a table beside the map that it should equal.
type model struct {
	path     string
	table    *Table
	opts     *config
	want     items
	expired  []string // lately
	capacity int      // 0 if it grows
	tasks    *stepper
	disk     *sizedDisk // nil if there is room for anything
}

var (
	modelKeys   = rapid.Map(rapid.IntRange(0, 120), func(i int) string { return strings.Repeat(strconv.Itoa(i), i%23) })
	modelValues = rapid.Map(rapid.OneOf(rapid.IntRange(0, 9), rapid.IntRange(0, 5000)),
		func(n int) string { return strings.Repeat(string(rune('a'+n%26)), n) })
)

// modelSize is enough keys to fill the smallest slot array, or under a constant
// hash for a slot to lose count of its steps.
func modelSize() int {
	if rig.system.ForcedHash != nil {
		return 80
	}
	return 319
}

func checkModel(t *rapid.T, path string, s *stepper, tight bool) {
	m := &model{path: path, want: items{}, tasks: s}
	s.rng = rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "schedule"), 0))
	defer s.finish()
	m.opts = &config{
		Capacity: uint64(rapid.IntRange(1, modelSize()).Draw(t, "capacity")), AutoGrow: rapid.Bool().Draw(t, "grow"),
		TTL: rapid.SampledFrom([]time.Duration{0, 0, 3 * time.Second}).Draw(t, "TTL"),
	}
	if !m.opts.AutoGrow {
		m.capacity = int(m.opts.Capacity)
	}
	if tight {
		var restore func()
		m.disk, restore = newSizedDisk(t, path, int64(rapid.IntRange(68, 160).Draw(t, "disk"))<<10)
		defer restore()
		if rapid.Bool().Draw(t, "bounded") {
			m.opts.MaxBytes, m.disk.size = uint64(m.disk.size), 1<<30
		}
	}
	var err error
	m.table, err = create(path, m.opts)
	Must(t, err)
	defer func() { Must(t, errors.Join(m.table.Close(), os.Remove(path))) }()
	t.Repeat(map[string]func(*rapid.T){
		"put": m.put, "swap": m.swap, "delete": m.delete, "get and delete": m.getAndDelete,
		"batch": m.batch, "fill": m.fill, "rewrite": m.rewrite, "reopen": m.reopen,
		"update": m.update, "start a compaction": m.startCompaction,
		"set a deadline": m.setDeadline, "wait": m.wait, "delete many": m.deleteMany,
		"sync": func(t *rapid.T) { Must(t, m.table.Sync()) },
		"":     m.check,
	})
}

// refused reports whether a call has failed for lack of room, where it may. It must then have had no effect.
func (m *model) refused(err error) bool { return m.disk != nil && outOfRoom(err) }

// outcome checks the error of a write that would leave the table as next.
func (m *model) outcome(t *rapid.T, next items, err error) bool {
	if m.refused(err) {
		return false
	}
	// A key that is born expired needs a slot for the moment.
	if m.capacity > 0 && len(next) > m.capacity {
		WantErr(t, err, errs.ErrFull)
		return false
	}
	Must(t, err)
	m.want = next
	return true
}

// deleted is outcome for a write that only deletes.
func (m *model) deleted(t *rapid.T, next items, err error) bool {
	if errors.Is(err, errs.ErrFull) {
		t.Fatalf("a delete got %v", err)
	}
	return m.outcome(t, next, err)
}

func (m *model) with(key string, i item) items {
	next := maps.Clone(m.want)
	next[key] = i
	return next
}

func (m *model) without(key string) items {
	return m.want.without(func(k, _ []byte) bool { return string(k) == key })
}

// fallback returns the deadline of a put that names none.
func (m *model) fallback() record.Deadline {
	if m.opts.TTL == 0 {
		return record.Never
	}
	return m.tasks.in(m.opts.TTL)
}

// deadline draws one, which may have passed.
func (m *model) deadline(t *rapid.T) record.Deadline {
	if seconds := rapid.IntRange(-1, 6).Draw(t, "seconds"); seconds < 6 {
		return m.tasks.in(time.Duration(seconds) * time.Second)
	}
	return record.Never
}

// drawPut returns a put, which names a deadline now and then, and what it stores.
func (m *model) drawPut(t *rapid.T, key string) (*record.Change, item) {
	i := item{modelValues.Draw(t, "value"), m.fallback()}
	c := &record.Change{Op: record.Put, Key: []byte(key), Value: []byte(i.value)}
	if rapid.IntRange(0, 3).Draw(t, "timed") == 3 {
		i.deadline = m.deadline(t)
		c.Op, c.Deadline = record.PutUntil, i.deadline
	}
	return c, i
}

func (m *model) put(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	c, i := m.drawPut(t, key)
	_, err := m.table.Change(c, nil)
	m.outcome(t, m.with(key, i), err)
}

func (m *model) swap(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	c, i := m.drawPut(t, key)
	old, had := m.want[key]
	var previous []byte
	found, err := m.table.Change(c, &previous)
	if m.outcome(t, m.with(key, i), err) && (found != had || string(previous) != old.value) {
		t.Fatalf("Swap gave %q, %v; want %q, %v", previous, found, old.value, had)
	}
}

func (m *model) delete(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	_, had := m.want[key]
	if found, err := m.table.Delete([]byte(key)); m.deleted(t, m.without(key), err) && found != had {
		t.Fatalf("Delete gave %v; want %v", found, had)
	}
}

func (m *model) getAndDelete(t *rapid.T) {
	key := modelKeys.Draw(t, "key")
	old, had := m.want[key]
	var previous []byte
	found, err := m.table.Change(&record.Change{Op: record.Delete, Key: []byte(key)}, &previous)
	if m.deleted(t, m.without(key), err) && (found != had || string(previous) != old.value) {
		t.Fatalf("GetAndDelete gave %q, %v; want %q, %v", previous, found, old.value, had)
	}
}

func (m *model) update(t *rapid.T) {
	key, value, keep := modelKeys.Draw(t, "key"), modelValues.Draw(t, "value"), rapid.Bool().Draw(t, "keep")
	old, had := m.want[key]
	next := m.with(key, item{value, cmp.Or(old.deadline, m.fallback())})
	if !keep {
		delete(next, key)
	}
	m.outcome(t, next, m.table.Update([]byte(key), func(got []byte, found bool) ([]byte, bool, error) {
		if found != had || string(got) != old.value {
			t.Fatalf("Update gave %q, %v; want %q, %v", got, found, old.value, had)
		}
		return []byte(value), keep, nil
	}))
}

func (m *model) setDeadline(t *rapid.T) {
	key := rapid.SampledFrom(slices.Concat(m.want.pairs().Keys(), m.expired, []string{"absent"})).Draw(t, "key")
	next, deadline := m.want, m.deadline(t)
	old, had := m.want[key]
	if had {
		next = m.with(key, item{old.value, deadline})
	}
	if found, err := m.table.SetDeadline([]byte(key), deadline); m.outcome(t, next, err) && found != had {
		t.Fatalf("SetDeadline gave %v; want %v", found, had)
	}
}

func (m *model) wait(t *rapid.T) {
	m.tasks.advance(time.Duration(rapid.IntRange(1, 4).Draw(t, "half seconds")) * time.Second / 2)
}

func (m *model) deleteMany(t *rapid.T) {
	if rapid.IntRange(0, 3).Draw(t, "clear") == 3 {
		if err := m.table.Clear(Background); !m.refused(err) {
			m.outcome(t, items{}, err)
		}
		return
	}
	before, next := len(m.want), m.want.without(odd)
	if deleted, err := m.table.DeleteFunc(Background, odd); m.deleted(t, next, err) && int(deleted) != before-len(next) {
		t.Fatalf("DeleteFunc counted %d, and should have %d", deleted, before-len(next))
	}
}

func (m *model) startCompaction(t *rapid.T) {
	table := m.table
	m.tasks.start(func() {
		if err := table.Compact(Background); !errors.Is(err, errs.ErrClosed) && !m.refused(err) {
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
			c, i := m.drawPut(t, key)
			b, next[key] = batch{c.AppendTo(b.records), b.count + 1}, i
		}
	}
	m.outcome(t, next, m.table.apply(b))
}

func (m *model) fill(t *rapid.T) {
	more, next := Numbered(rapid.IntRange(0, modelSize()).Draw(t, "count")), maps.Clone(m.want)
	for key, value := range more {
		next[key] = item{value, m.fallback()}
	}
	m.outcome(t, next, m.table.load(Background, EntriesOf(more, nil)))
}

func (m *model) rewrite(t *rapid.T) {
	capacity := rapid.IntRange(0, modelSize()).Draw(t, "capacity")
	switch err := m.table.Resize(Background, capacity); {
	case m.refused(err):
	case capacity > 0 && capacity < len(m.want):
		WantErr(t, err, errs.ErrFull)
	default:
		if Must(t, err); m.capacity > 0 && capacity > 0 {
			m.capacity = capacity
		}
	}
}

func (m *model) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "kill") {
		abandon(t, m.table)
	}
	Must(t, m.table.Close())
	r, err := open(m.path, readOnly)
	Must(t, err)
	expectItems(t, r, m.want, m.expired...)
	Must(t, r.Close())
	m.table, err = open(m.path, m.opts)
	Must(t, err)
}

// check also requires that deletes leave no trace: the occupied slots are those
// of a table that only ever held the keys that it has now.
func (m *model) check(t *rapid.T) {
	m.tasks.steps(rapid.IntRange(0, 8).Draw(t, "background steps"))
	for key, i := range m.want {
		if i.deadline <= m.tasks.in(0) {
			delete(m.want, key)
			m.expired = append(m.expired[max(len(m.expired)-20, 0):], key)
		}
	}
	slices.Sort(m.expired)
	expectItems(t, m.table, m.want, m.expired...)
	info := infoOf(t, m.table)
	if info.LastError != nil && !m.refused(info.LastError) || info.DeadBytes != StatsOf(t, m.table).Detail.DeadBytes ||
		info.Keys != int64(len(m.want)) && m.table.writer.core.expiredBy(new(tablefile.Moment)) == 0 {
		t.Fatalf("Info is %+v", info)
	}
	if m.opts.MaxBytes > 0 && m.disk.peak > int64(m.opts.MaxBytes) {
		t.Fatalf("the table took %d bytes", m.disk.peak)
	}
	v := m.table.current.Load()
	fresh := make(probe.Slots, len(v.Slots))
	fresh.Reset()
	all, err := v.Snapshot(Background, &m.table.current) // with the keys that wait for the reaper
	Must(t, err)
	defer all.Release()
	Must(t, all.Source(Background)(func(r record.Record) error { fresh.Add(v.Hasher.Sum(r.Key()), 0); return nil }))
	for i := range uint64(len(fresh)) {
		if (fresh.At(i) == probe.Empty) != (v.Slots.At(i) == probe.Empty) {
			t.Fatalf("slot %d is %x, and in a fresh table %x", i, v.Slots.At(i), fresh.At(i))
		}
	}
}
