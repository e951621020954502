package table

import (
	"context"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
	"github.com/hashidx/hashidx/index/internal/record"
)

// stepper is a scheduler under which a task runs only when the test says so, or waits for
// it. One thing happens at a time, so a failure repeats.
type stepper struct {
	rng     *rand.Rand // chooses among tasks
	tasks   []*task
	running *task // nil while the test itself runs
	slept   time.Duration

	clock  time.Time // for timers; it moves only when the test, or a sleep, moves it
	wall   time.Time // for deadlines; no sleep moves it
	timers []*timer
}

type timer struct {
	at   time.Time
	fire func()
}

type task struct {
	resume func() (struct{}, bool)
	yield  func(struct{}) bool
}

// stepTasks puts a stepper in charge for the rest of the test, which must use one goroutine.
func stepTasks(t testing.TB) *stepper {
	s := &stepper{rng: rand.New(rand.NewPCG(7, 8)), clock: time.Unix(1, 0), wall: time.UnixMilli(1_800_000_000_000)}
	Override(t, &rig.system.Now, func() time.Time { return s.wall })
	Override[scheduler](t, &rig.tuning.scheduler, s)
	Override(t, &rig.tuning.yieldEvery, 0)
	return s
}

// shrinkLimits lets a log of a few records reach what otherwise takes megabytes.
func shrinkLimits(t testing.TB) {
	Override(t, &rig.tuning.longestTail, 2000)
	Override(t, &rig.tuning.lastStretch, 600)
	Override(t, &rig.tuning.leastGain, 4000)
	Override(t, &rig.mapping.ShortLog, 1)
	Override(t, &rig.mapping.DigestPart, 10)
	Override(t, &rig.tuning.shortestSweep, 100)
	Override(t, &rig.tuning.windowsFor, func(capacity uint64) uint64 { return 1 + capacity%3 })
}

func (s *stepper) start(work func()) {
	t := new(task)
	t.resume, _ = iter.Pull(func(yield func(struct{}) bool) { t.yield = yield; work() })
	s.tasks = append(s.tasks, t)
}

func (s *stepper) yield() {
	if s.running != nil {
		s.running.yield(struct{}{})
	}
}

func (s *stepper) sleep(d time.Duration) {
	s.slept += d
	s.runTimers(d)
	s.yield()
}

func (s *stepper) now() time.Time { return s.clock }

func (s *stepper) after(d time.Duration, fn func()) func() bool {
	t := &timer{s.clock.Add(d), fn}
	s.timers = append(s.timers, t)
	return func() bool {
		s.timers = slices.DeleteFunc(s.timers, func(other *timer) bool { return other == t })
		return true
	}
}

// advance moves both clocks, and fires the timers that are due. It runs none of the tasks that they start.
func (s *stepper) advance(d time.Duration) {
	s.wall = s.wall.Add(d)
	s.runTimers(d)
}

// in returns the deadline that is some time off.
func (s *stepper) in(d time.Duration) record.Deadline { return record.DeadlineAt(s.wall.Add(d)) }

func (s *stepper) runTimers(d time.Duration) {
	s.clock = s.clock.Add(d)
	for {
		i := slices.IndexFunc(s.timers, func(t *timer) bool { return !t.at.After(s.clock) })
		if i < 0 {
			return
		}
		t := s.timers[i]
		s.timers = slices.Delete(s.timers, i, i+1)
		t.fire()
	}
}

// idle lets some time pass, in which each task runs to its end.
func (s *stepper) idle(d time.Duration) {
	const step = 100 * time.Millisecond
	for s.finish(); d > 0; d -= step {
		s.advance(min(d, step))
		s.finish()
	}
}

func (s *stepper) await(ctx context.Context, ready <-chan struct{}) error {
	for {
		select {
		case <-ready:
			return nil
		default:
		}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case s.running != nil:
			s.yield()
		case !s.step():
			panic("waiting, and no task is left")
		}
	}
}

// step runs one task up to its next yield, and reports whether there was any.
func (s *stepper) step() bool {
	if len(s.tasks) == 0 {
		return false
	}
	t := s.tasks[s.rng.IntN(len(s.tasks))]
	s.running = t
	_, more := t.resume()
	if s.running = nil; !more {
		s.tasks = slices.DeleteFunc(s.tasks, func(other *task) bool { return other == t })
	}
	return true
}

func (s *stepper) steps(n int) {
	for range n {
		s.step()
	}
}

func (s *stepper) finish() {
	for more := true; more; {
		more = s.step()
	}
}

func infoOf(t Fataler, table *Table) Info {
	t.Helper()
	info, err := table.Info()
	Must(t, err)
	return info
}
