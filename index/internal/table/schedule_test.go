package table

import (
	"context"
	"iter"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	. "github.com/hashidx/hashidx/index/internal/indextest"
)

// stepper is a scheduler under which a task runs only when the test says so, or waits for
// it. One thing happens at a time, so a failure repeats.
type stepper struct {
	rng     *rand.Rand // chooses among tasks
	tasks   []*task
	running *task // nil while the test itself runs
	slept   time.Duration
}

type task struct {
	resume func() (struct{}, bool)
	yield  func(struct{}) bool
}

// stepTasks puts a stepper in charge for the rest of the test, which must use one goroutine.
func stepTasks(t testing.TB) *stepper {
	s := &stepper{rng: rand.New(rand.NewPCG(7, 8))}
	Override[scheduler](t, &tasks, s)
	Override(t, &yieldEvery, 0)
	return s
}

// shrinkLimits lets a log of a few records reach what otherwise takes megabytes.
func shrinkLimits(t testing.TB) {
	Override(t, &longestTail, 2000)
	Override(t, &lastStretch, 600)
	Override(t, &shortLog, 0)
	Override(t, &digestPart, 10)
	Override(t, &shortestSweep, 100)
	Override(t, &windowsFor, func(capacity uint64) uint64 { return 1 + capacity%3 })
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

func (s *stepper) sleep(d time.Duration) { s.slept += d; s.yield() }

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
