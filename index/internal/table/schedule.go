package table

import (
	"context"
	"runtime"
	"slices"
	"time"
)

// scheduler runs a writer's background work. Tests put in one that runs a single task at a
// time, in an order that they draw from a seed.
type scheduler interface {
	start(task func())
	// yield marks a point in a task at which writes may come between. No mutex is held.
	yield()
	// await receives from ready, unless ctx ends first.
	await(ctx context.Context, ready <-chan struct{}) error
	sleep(time.Duration)
}

var tasks scheduler = goroutines{}

type goroutines struct{}

func (goroutines) start(task func())     { go task() }
func (goroutines) sleep(d time.Duration) { time.Sleep(d) }

// yield gives way. With few cores a write could otherwise wait out a task's time slice, or,
// if the task has just handed it the lock, the start of the task's next system call.
func (goroutines) yield() { runtime.Gosched() }

func (goroutines) await(ctx context.Context, ready <-chan struct{}) error {
	select {
	case <-ready:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// waitFor is await for what cannot be given up.
func waitFor(ready <-chan struct{}) { _ = tasks.await(context.Background(), ready) }

func ended(done chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// inBackground starts a task that Close will wait for, and returns a channel that is
// closed at its end. Once Close has begun it starts nothing, and returns nil.
func (w *writer) inBackground(task func()) chan struct{} {
	if w.closing {
		return nil
	}
	done := make(chan struct{})
	w.running = append(slices.DeleteFunc(w.running, ended), done)
	tasks.start(func() {
		defer close(done)
		task()
	})
	return done
}

// endBackground returns once no job or task is left, and none can start. With
// finishOverdue, a job that an earlier writer left undone runs to its end.
func (w *writer) endBackground(finishOverdue bool) {
	w.reader.mu.Lock()
	w.closing = true
	running := slices.Clone(w.running)
	if j := w.job.Load(); j != nil {
		if running = append(running, j.done); !finishOverdue || !j.overdue {
			j.cancel()
		}
	}
	w.reader.mu.Unlock()
	for _, done := range running {
		waitFor(done)
	}
}
