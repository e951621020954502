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

	"github.com/hashidx/hashidx/file"
	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/internal/intercept"
)

var imageCount = flag.Int("images", 5000, "how many power-cut images to check")

func TestPowerCuts(t *testing.T) {
	SkipOnWindows(t, "the model holds files open across renames")
	s := newSimulation(t, "")
	Must(t, s.run(Scale(*imageCount)))
	t.Logf("%d images: %d from after an earlier cut, %d from during a job, and %d of every eighth with slots proved good",
		s.checked, s.checkedAgain, s.duringJobs, s.proved)
	if min(s.checkedAgain, s.duringJobs, s.proved) == 0 {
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
	const syncs = 16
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

	checked, checkedAgain, duringJobs, proved int
}

// cut is an image, and the states that it may hold.
type cut struct {
	image   []byte // nil if there is no file
	allowed []Pairs
	created bool // the file must exist
	midJob  bool
}

func newSimulation(t *testing.T, without string) *simulation {
	seedTables(t)
	SkipSyncs(t)
	shrinkLimits(t)
	return &simulation{
		t: t, rng: rand.New(rand.NewPCG(1, 2)), dir: t.TempDir(), without: without, sites: map[string]bool{}, tasks: stepTasks(t),
	}
}

func (s *simulation) run(images int) error {
	for s.checked < images {
		// Records of one size line up with stale ones, which then could revive.
		from, aligned := cut{allowed: []Pairs{{}}}, s.rng.IntN(3) == 0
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
	if c.midJob {
		s.duringJobs++
	}
	if h, err := readHeader(bytes.NewReader(c.image), ""); err == nil && !h.Clean && s.without == "" && s.checked%8 == 0 && provable(s.t, path) {
		s.proved++
	}
	for _, opts := range []*Options{{ReadOnly: true}, nil} {
		table, err := open(path, opts)
		if err != nil {
			return err
		}
		got, err := Contents(table)
		if err == nil && opts == nil {
			err = table.Verify(Background)
		}
		if err = errors.Join(err, table.Close()); err != nil {
			return err
		}
		if indexOf(c.allowed, got) < 0 {
			return errors.New("the table is not a prefix of the writes that includes those synced")
		}
	}
	return nil
}

func indexOf(states []Pairs, p Pairs) int {
	for i, state := range slices.Backward(states) {
		if maps.Equal(state, p) {
			return i
		}
	}
	return -1
}

// life is one stretch between power cuts. Processes come and go in it.
type life struct {
	*simulation
	disk    *disk
	table   *Table // nil between processes
	aligned bool

	states  []Pairs // after each write, from the last that is known durable
	created bool
	fuse    int  // system calls until the process is killed; negative for never
	killed  bool // a call has met the end of the fuse, perhaps in the background
	cuts    []cut
}

var errKilled = errors.New("killed")

// live runs on from a cut, and returns cuts from all through that life.
func (s *simulation) live(from cut, aligned bool) ([]cut, error) {
	l := &life{simulation: s, aligned: aligned, states: slices.Clone(from.allowed), created: from.image != nil, fuse: -1}
	l.disk = newDisk(s.t, s.restore(from))
	l.disk.before, l.disk.without, l.disk.sites = l.mayCut, s.without, s.sites
	// In one life of three, the disk fails now and then.
	failing := s.rng.IntN(3) == 0
	l.disk.rng, l.disk.fails = s.rng, func() bool { return failing && s.rng.IntN(7) == 0 }
	defer l.disk.close()
	defer intercept.Set(func(c intercept.Call, do func() error) error {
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
	if l.disk.observe(); l.rng.IntN(3) == 0 {
		image, exists := l.disk.image(l.rng)
		if exists && image == nil {
			image = []byte{}
		}
		l.cuts = append(l.cuts, cut{image, slices.Clone(l.states), l.created, l.table != nil && l.table.writer.job.Load() != nil})
	}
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
	switch n := l.rng.IntN(26); {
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
	case n < 14 && !l.aligned:
		return l.writeBatch(1 + l.rng.IntN(6))
	}
	return l.writeOne()
}

// durable notes that all writes are durable, unless err says otherwise.
func (l *life) durable(err error) error {
	if err == nil {
		l.states = l.states[len(l.states)-1:]
		l.created = l.created || len(l.states[0]) > 0
	}
	return err
}

func (l *life) open() (err error) {
	_, statErr := os.Stat(l.disk.path)
	if statErr != nil && l.rng.IntN(3) == 0 {
		err = Build(file.At(l.disk.path), Options{Capacity: 2, AutoGrow: true}, 0, 0, PairsSource(nil))
		l.created = err == nil
		return err
	}
	opts := &Options{Capacity: 2, AutoGrow: true, SyncWrites: l.rng.IntN(5) == 0}
	if l.table, err = openOrCreate(l.disk.path, opts); err != nil {
		return err
	}
	l.created = l.created || statErr != nil
	// A write that was cut off may or may not have happened. Now it is known.
	got, err := Contents(l.table)
	Must(l.t, err)
	i := indexOf(l.states, got)
	if i < 0 {
		l.t.Fatalf("the table opened as %v", got)
	}
	l.states = l.states[:i+1]
	return nil
}

// change draws a put or a delete, and makes it in state.
func (l *life) change(state Pairs) (key, value []byte, put bool) {
	key = fmt.Appendf(nil, "%02d", l.rng.IntN(14))
	if !l.aligned && l.rng.IntN(4) == 0 {
		delete(state, string(key))
		return key, nil, false
	}
	size := 512 - 9 // a sector, with the key and the rest of the record
	if !l.aligned {
		size = l.rng.IntN(700)
	}
	l.values++
	value = fmt.Appendf(nil, "%0*d", size, l.values)
	if !l.aligned && l.rng.IntN(4) == 0 { // zeros read the same from a sector that was never written
		value = append(fmt.Append(nil, l.values), make([]byte, size)...)
	}
	state[string(key)] = string(value)
	return key, value, true
}

// write makes the write that leads to state.
func (l *life) write(state Pairs, do func() error) error {
	l.states = append(l.states, state)
	if l.rng.IntN(4) == 0 {
		l.mayKill(20)
	}
	if err := do(); err != nil || !l.table.opts.SyncWrites {
		return err
	}
	return l.durable(nil)
}

func (l *life) writeOne() error {
	state := maps.Clone(l.states[len(l.states)-1])
	key, value, put := l.change(state)
	return l.write(state, func() (err error) {
		if put {
			return l.table.Put(key, value)
		}
		_, err = l.table.Delete(key)
		return err
	})
}

func (l *life) writeBatch(changes int) error {
	var b batch
	state := maps.Clone(l.states[len(l.states)-1])
	for range changes {
		if key, value, put := l.change(state); put {
			b.Put(key, value)
		} else {
			b.Delete(key)
		}
	}
	return l.write(state, func() error { return l.table.Apply(b.records, b.count) })
}
