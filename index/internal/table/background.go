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
	now() time.Time
	// after calls fn once some time has passed, unless stop comes first.
	after(d time.Duration, fn func()) (stop func() bool)
}

type goroutines struct{}

func (goroutines) start(task func())     { go task() }
func (goroutines) sleep(d time.Duration) { time.Sleep(d) }

func (goroutines) now() time.Time { return time.Now() }

func (goroutines) after(d time.Duration, fn func()) func() bool { return time.AfterFunc(d, fn).Stop }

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

// background is a writer's tasks.
type background struct {
	scheduler // needs no lock
	core      *core

	running []chan struct{} // each is closed when its task ends
	alarms  []*alarm        // that have ever been set
	stopped bool            // Close has begun
}

// run starts a task that Close will wait for, and returns a channel that is closed at its
// end. Once Close has begun it starts nothing, and returns nil.
func (b *background) run(task func()) chan struct{} {
	if b.stopped {
		return nil
	}
	done := make(chan struct{})
	b.running = append(slices.DeleteFunc(b.running, ended), done)
	b.start(func() {
		defer close(done)
		task()
	})
	return done
}

// alarm calls a function later. It takes no goroutine meanwhile.
type alarm struct {
	stop     func() bool // nil unless it is set
	settings uint64
}

func (a *alarm) set() bool { return a.stop != nil }

func (a *alarm) clear() {
	if a.set() {
		a.stop()
	}
	a.stop = nil
}

// setAlarm has fn called under the lock after some time, in place of whatever the alarm was set for.
func (b *background) setAlarm(a *alarm, d time.Duration, fn func()) {
	if a.clear(); b.stopped {
		return
	}
	if a.settings++; a.settings == 1 {
		b.alarms = append(b.alarms, a)
	}
	setting := a.settings
	a.stop = b.after(d, func() {
		_ = b.core.locked(func() error { // a writer that has failed has nothing to do
			if a.set() && a.settings == setting {
				a.stop = nil
				fn()
			}
			return nil
		})
	})
}

// turn is a lock that can be waited for with a context. To take it, receive from it.
type turn chan struct{}

func newTurn() turn {
	t := make(turn, 1)
	t.end()
	return t
}

func (t turn) end() { t <- struct{}{} }

// stop lets no more tasks start, and returns the channels of those that may be running.
func (b *background) stop() []chan struct{} {
	b.stopped = true
	for _, a := range b.alarms {
		a.clear()
	}
	return slices.Clone(b.running)
}

// waitFor is await for what cannot be given up.
func (b *background) waitFor(ready <-chan struct{}) { _ = b.await(context.Background(), ready) }

func ended(done chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}
