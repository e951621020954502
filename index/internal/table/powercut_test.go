package table

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashidx/hashidx/index/internal/draft"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
	"github.com/hashidx/hashidx/index/internal/tablefile"
	"github.com/hashidx/hashidx/internal/intercept"
)

var imageCount = flag.Int("images", 5000, "how many power-cut images to check")

func TestPowerCuts(t *testing.T) {
	SkipOnWindows(t, "the model holds files open across renames")
	s := newSimulation(t, "")
	Must(t, s.run(Scale(*imageCount)))
	t.Logf("%d images: %d from after an earlier cut, %d from during a job, %d with deadlines, and %d of every eighth with slots proved good; %d calls lacked room",
		s.checked, s.checkedAgain, s.duringJobs, s.timed, s.proved, s.refusals)
	if min(s.checkedAgain, s.duringJobs, s.timed, s.proved) == 0 || s.refusals == 0 && s.checked >= 5000 {
		t.Error("a kind of image is missing")
	}
}

// The simulator must notice the loss of any one sync: otherwise either it is too
// lenient, or the sync is not needed.
func TestPowerCutsNeedEverySync(t *testing.T) {
	SkipOnWindows(t, "the model holds files open across renames")
	if Scale(10) == 1 {
		t.Skip("slow, and has no concurrency")
	}
	s := newSimulation(t, "")
	const syncs = 18
	for images := 1000; images <= 16_000 && len(s.sites) < syncs; images *= 2 {
		Must(t, s.run(images))
		// A sweep syncs for speed, which TestSweepsSyncEachWindowBeforeTheNext sees to.
		maps.DeleteFunc(s.sites, func(site string, _ bool) bool { return strings.Contains(site, "sweep.go") })
	}
	if len(s.sites) != syncs {
		t.Errorf("reached these syncs, which are not the %d in the code: %v", syncs, slices.Sorted(maps.Keys(s.sites)))
	}
	for _, site := range slices.Sorted(maps.Keys(s.sites)) {
		s := newSimulation(t, site)
		if err := s.run(100_000); err == nil {
			t.Errorf("nothing went wrong without the sync in %s", site)
		} else {
			t.Logf("without the sync in %s, image %d: %v", site, s.checked, err)
		}
	}
}

func TestPowerCutsNeedTheReadBack(t *testing.T) {
	SkipOnWindows(t, "the model holds files open across renames")
	if newSimulation(t, string(intercept.ReadBack)).run(100_000) == nil {
		t.Error("nothing went wrong when recovery believed the cache")
	}
}

// simulation runs random workloads on a modelled disk, cuts the power all through
// them, and checks what is left. It then runs on from some of those images.
type simulation struct {
	t       *testing.T
	rng     *rand.Rand
	dir     string
	without string
	sites   map[string]bool

	tasks *stepper

	values int // makes each value unique

	checked, checkedAgain, duringJobs, proved, timed, refusals int
}

// cut is an image, and the states that it may hold.
type cut struct {
	image   []byte // nil if there is no file
	allowed []items
	now     time.Time
	created bool // the file must exist
	midJob  bool
}

func newSimulation(t *testing.T, without string) *simulation {
	seedTables(t)
	skipSyncs(t)
	t.Cleanup(rig.system.Set(func(c intercept.Call, do func() error) error {
		if c.Op == intercept.ReadBack { // an image is all on its disk, and need not be read from the real one
			return nil
		}
		return do()
	}))
	shrinkLimits(t)
	return &simulation{
		t: t, rng: rand.New(rand.NewPCG(1, 2)), dir: t.TempDir(), without: without, sites: map[string]bool{}, tasks: stepTasks(t),
	}
}

func (s *simulation) run(images int) error {
	for s.checked < images {
		// Records of one size line up with stale ones, which then could revive.
		from, aligned := cut{allowed: []items{{}}}, s.rng.IntN(3) == 0
		for depth := range 4 {
			cuts, err := s.live(from, aligned)
			if err != nil {
				return err
			}
			for _, c := range cuts {
				if s.checked++; depth > 0 {
					s.checkedAgain++
				}
				if err := s.check(c); err != nil {
					return err
				}
			}
			from = cuts[len(cuts)-1-s.rng.IntN(len(cuts)/2+1)%len(cuts)]
		}
	}
	return nil
}

func (s *simulation) restore(c cut) string {
	path := s.dir + "/table"
	if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) {
		Must(s.t, err)
	}
	if c.image != nil {
		WriteFile(s.t, path, c.image)
	}
	return path
}

// check opens an image as a reader and then as a writer.
func (s *simulation) check(c cut) error {
	if c.image == nil {
		if c.created {
			return errors.New("the file is gone")
		}
		return nil
	}
	path := s.restore(c)
	defer func(now time.Time) { s.tasks.wall = now }(s.tasks.wall)
	s.tasks.wall = c.now
	if c.midJob {
		s.duringJobs++
	}
	if len(c.image) > 8 && c.image[8] == tablefile.DeadlineVersion {
		s.timed++
	}
	if h, err := tablefile.ReadHeader(bytes.NewReader(c.image), ""); err == nil && !h.Clean && s.without == "" && s.checked%8 == 0 && provable(s.t, path) {
		s.proved++
	}
	for _, opts := range []*config{{ReadOnly: true}, nil} {
		table, err := open(path, opts)
		if err != nil {
			return err
		}
		got, err := itemsOf(table)
		if err == nil && opts == nil {
			err = table.Verify(Background)
		}
		if err = errors.Join(err, table.Close()); err != nil {
			return err
		}
		if s.indexOf(c.allowed, got) < 0 {
			return errors.New("the table is not a prefix of the writes that includes those synced")
		}
	}
	return nil
}

// indexOf returns the last state that looks as given, now that some of its keys may have expired.
func (s *simulation) indexOf(states []items, got items) int {
	for i, state := range slices.Backward(states) {
		if maps.Equal(state.at(s.tasks.in(0)), got) {
			return i
		}
	}
	return -1
}

// life is one stretch between power cuts. Processes come and go in it.
type life struct {
	*simulation
	disk     *disk
	table    *Table // nil between processes
	aligned  bool
	timed    bool   // some puts have deadlines
	bound    uint64 // MaxBytes
	deleting bool   // a DeleteFunc is under way, so each state may be with or without it

	states  []items // after each write, from the last that is known durable
	created bool
	copied  bool // by another program, and nothing is promised of it yet
	fuse    int  // system calls until the process is killed; negative for never
	killed  bool // a call has met the end of the fuse, perhaps in the background
	cuts    []cut
}

var errKilled = errors.New("killed")

// live runs on from a cut, and returns cuts from all through that life.
func (s *simulation) live(from cut, aligned bool) ([]cut, error) {
	l := &life{simulation: s, aligned: aligned, states: slices.Clone(from.allowed), created: from.image != nil, fuse: -1}
	l.copied = from.image != nil && s.rng.IntN(4) == 0
	l.disk = newDisk(s.t, s.restore(from), l.copied)
	l.disk.before, l.disk.without, l.disk.sites = l.mayCut, s.without, s.sites
	// In one life of three, the disk fails now and then. A copy that it fails to store is lost.
	failing := s.rng.IntN(3) == 0 && !l.copied
	l.disk.rng, l.disk.fails = s.rng, func() bool { return failing && s.rng.IntN(7) == 0 }
	defer l.disk.close()
	l.timed = !aligned && s.rng.IntN(2) == 0
	// In one of four, room is short: on the disk, or under a bound.
	if room := (48 + s.rng.Int64N(12)) << 10; s.rng.IntN(4) == 0 && !aligned {
		if s.rng.IntN(2) == 0 {
			l.bound, room = uint64(room)+16<<10, 1<<30
		}
		_, restore := newSizedDisk(s.t, l.disk.path, room)
		defer restore()
	}
	defer rig.system.Set(func(c intercept.Call, do func() error) error {
		if l.fuse == 0 {
			l.killed = true
			return errKilled
		}
		l.fuse--
		return l.disk.hook(c, do)
	})()

	for steps := 3 + s.rng.IntN(30); steps > 0 || len(l.cuts) == 0; steps-- {
		err := l.step()
		if err == nil && !l.killed {
			l.tasks.steps(s.rng.IntN(2) * s.rng.IntN(8))
		}
		if l.killed {
			err = errKilled
		}
		switch {
		case errors.Is(err, errUnseen):
			l.kill()
			return nil, err
		case outOfRoom(err) && !errors.Is(err, errKilled) && !errors.Is(err, errDisk):
			s.refusals++
		case !errors.Is(err, errKilled) && !errors.Is(err, errDisk):
			Must(s.t, err)
		case l.table != nil:
			if !errors.Is(err, errKilled) && s.rng.IntN(2) == 0 {
				_ = l.table.Close() // it promises nothing after the failure
			}
			if l.kill(); failing {
				l.disk.failUnseen()
			}
		}
		l.fuse, l.killed = -1, false
		l.mayCut()
	}
	l.kill()
	return l.cuts, nil
}

// kill ends the process, whose background work makes no more calls.
func (l *life) kill() {
	if l.fuse = 0; l.table != nil {
		abandon(l.t, l.table)
	}
	l.table = nil
	l.tasks.finish()
}

func (l *life) mayCut() {
	if l.disk.observe(); l.rng.IntN(3) == 0 && !l.copied {
		image, exists := l.disk.image(l.rng)
		if exists && image == nil {
			image = []byte{}
		}
		l.cuts = append(l.cuts, cut{image, l.allowed(), l.tasks.wall, l.created, l.table != nil && l.table.writer.jobs.running.Load() != nil})
	}
}

func (l *life) allowed() (states []items) {
	for _, state := range l.states {
		if states = append(states, state); l.deleting {
			states = append(states, state.without(odd))
		}
	}
	return states
}

// mayKill sometimes kills the process within so many system calls.
func (l *life) mayKill(calls int) {
	if l.rng.IntN(2) == 0 {
		l.fuse = l.rng.IntN(calls)
	}
}

func (l *life) step() error {
	if l.table == nil {
		l.mayKill(20)
		return l.open()
	}
	switch n := l.rng.IntN(29); {
	case n < 4:
		return l.durable(l.table.Sync())
	case n < 6:
		l.mayKill(8)
		err := l.durable(l.table.Close())
		l.table = nil
		return err
	case n < 7:
		l.mayKill(20)
		return l.durable(l.table.Compact(Background))
	case n < 9:
		table := l.table
		l.tasks.start(func() { _ = table.Compact(Background) }) // if it fails, the images must still be right
		l.tasks.steps(l.rng.IntN(12))
		return nil
	case n < 10:
		return errKilled
	case l.aligned:
	case n < 14:
		return l.writeBatch(1 + l.rng.IntN(6))
	case n < 16:
		l.tasks.advance(time.Second) // which may start the reaper
		return nil
	case n < 17 && l.rng.IntN(4) == 0:
		return l.durable(l.write(items{}, func() error { return l.table.Clear(Background) }))
	case n < 17:
		return l.deleteBesideWrites()
	}
	return l.writeOne()
}

// durable notes that all writes are durable, unless err says otherwise.
func (l *life) durable(err error) error {
	if err == nil {
		l.states, l.copied = l.states[len(l.states)-1:], false
		l.created = l.created || len(l.states[0]) > 0
	}
	return err
}

func (l *life) open() (err error) {
	_, statErr := os.Stat(l.disk.path)
	if statErr != nil && l.rng.IntN(3) == 0 {
		err = draft.Build(at(l.disk.path), tablefile.Settings{Capacity: 2, AutoGrow: true}, 0, PairsSource(nil))
		l.created = err == nil
		return err
	}
	opts := &config{Capacity: 2, AutoGrow: true, SyncWrites: l.rng.IntN(5) == 0, MaxBytes: l.bound}
	if l.table, err = openOrCreate(l.disk.path, opts); err != nil {
		return err
	}
	l.created = l.created || statErr != nil
	// A write that was cut off may or may not have happened. Now it is known.
	got, err := itemsOf(l.table)
	Must(l.t, err)
	i := l.indexOf(l.states, got)
	if i < 0 {
		l.t.Fatalf("the table opened as %v", got)
	}
	l.states = l.states[:i+1]
	return nil
}

// change draws a put or a delete, and makes it in state.
func (l *life) change(state items) *record.Change {
	n := l.rng.IntN(14)
	if l.deleting { // write only keys that it spares
		n -= n % 2
	}
	key := fmt.Appendf(nil, "%02d", n)
	if !l.aligned && l.rng.IntN(4) == 0 {
		delete(state, string(key))
		return &record.Change{Op: record.Delete, Key: key}
	}
	size := 512 - 9 // a sector, with the key and the rest of the record
	if !l.aligned {
		size = l.rng.IntN(700)
	}
	l.values++
	value := fmt.Appendf(nil, "%0*d", size, l.values)
	if !l.aligned && l.rng.IntN(4) == 0 { // zeros read the same from a sector that was never written
		value = append(fmt.Append(nil, l.values), make([]byte, size)...)
	}
	deadline := record.Never
	if l.timed && l.rng.IntN(2) == 0 {
		deadline = l.tasks.in(time.Duration(l.rng.IntN(4)) * time.Second)
	}
	state[string(key)] = item{string(value), deadline}
	return &record.Change{Op: record.PutUntil, Key: key, Value: value, Deadline: deadline}
}

// write makes the write that leads to state.
func (l *life) write(state items, do func() error) error {
	l.states = append(l.states, state)
	if l.rng.IntN(4) == 0 {
		l.mayKill(20)
	}
	err := do()
	if outOfRoom(err) && !l.killed && !errors.Is(err, errDisk) { // which has no effect
		l.states = l.states[:len(l.states)-1]
	}
	if err != nil || !l.table.opts.SyncWrites {
		return err
	}
	return l.durable(nil)
}

func (l *life) writeOne() error {
	state := maps.Clone(l.states[len(l.states)-1])
	c := l.change(state)
	return l.write(state, func() error { _, err := l.table.Change(c, nil); return err })
}

// deleteBesideWrites removes the odd keys, while the even ones are written.
func (l *life) deleteBesideWrites() (err error) {
	l.deleting = true
	table, done := l.table, make(chan struct{})
	var deleted uint64
	var deleteErr error
	l.tasks.start(func() { defer close(done); deleted, deleteErr = table.DeleteFunc(Background, odd) })
	for range 3 {
		if l.tasks.steps(l.rng.IntN(20)); err == nil && !l.killed {
			err = l.writeOne()
		}
	}
	Must(l.t, l.tasks.await(Background, done))
	switch {
	case deleteErr == nil && deleted > 0:
		for i := range l.states {
			l.states[i] = l.states[i].without(odd)
		}
	case deleteErr != nil && !outOfRoom(deleteErr) || l.killed: // the next process finds out
		l.states = l.allowed()
	}
	l.deleting = false
	return errors.Join(err, deleteErr)
}

func (l *life) writeBatch(changes int) error {
	var b batch
	state := maps.Clone(l.states[len(l.states)-1])
	for range changes {
		b = batch{l.change(state).AppendTo(b.records), b.count + 1}
	}
	return l.write(state, func() error { return l.table.apply(b) })
}
