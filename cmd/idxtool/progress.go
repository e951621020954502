package main

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
)

const (
	progressDelay    = 400 * time.Millisecond // short work shows nothing
	progressInterval = 100 * time.Millisecond
)

// A meter returns the work done and its total, or -1 for a total that is not
// known. It is called from another goroutine.
type meter func() (done, total int64)

// screen keeps a message from landing in the middle of the bar.
var screen struct {
	sync.Mutex
	bar *progressbar.ProgressBar // nil unless one is showing
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// withProgress shows a bar on the terminal while work runs, or a spinner if
// there is no meter or no total. It polls, so the work pays nothing for it.
func withProgress(cmd *cobra.Command, label string, m meter, work func() error) error {
	if isQuiet(cmd) || !isTerminal(os.Stderr) || os.Getenv("TERM") == "dumb" {
		return work()
	}
	var drawing sync.WaitGroup
	done := make(chan struct{})
	defer drawing.Wait()
	defer close(done)
	drawing.Go(func() {
		for wait := progressDelay; ; wait = progressInterval {
			select {
			case <-done:
				screen.Lock()
				eraseBar()
				screen.Unlock()
				return
			case <-time.After(wait):
				drawProgress(label, m)
			}
		}
	})
	return work()
}

func drawProgress(label string, m meter) {
	screen.Lock()
	defer screen.Unlock()
	done, total := int64(0), int64(-1)
	if m != nil {
		done, total = m()
	}
	if screen.bar == nil {
		if total == 0 {
			total = -1
		}
		screen.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionSetDescription(label),
			progressbar.OptionSetWidth(30),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionSetSpinnerChangeInterval(0),
		)
	}
	// A bar that cannot be drawn is no reason to stop the work.
	if total > 0 {
		_ = screen.bar.Set64(min(done, total-1)) // a full bar could not be cleared
	} else {
		_ = screen.bar.Add(1)
	}
}

// eraseBar needs the lock on screen.
func eraseBar() {
	if screen.bar != nil {
		_ = screen.bar.Clear() // as in drawProgress
		screen.bar = nil
	}
}

// printMessage writes a line to standard error, in place of any bar.
func printMessage(message string) {
	screen.Lock()
	defer screen.Unlock()
	eraseBar()
	fmt.Fprintln(os.Stderr, output.Escape(message))
}
