// Command bench measures hashidx against its peers, on Linux, and prints the
// results as Markdown. README.md gives the method of each row.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"slices"
	"syscall"

	"github.com/hashidx/hashidx/bench/internal/report"
	"github.com/hashidx/hashidx/bench/internal/workload"
)

func main() {
	serveParent()
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(args []string, stdout, stderr io.Writer) (err error) {
	c, err := parseFlags(args)
	if err != nil {
		return err
	}
	if c.list {
		for _, id := range c.selectedIDs() {
			_, err = fmt.Fprintln(stdout, id)
		}
		return err
	}
	c.log = log.New(stderr, "", log.Ltime)

	if c.dir, err = os.MkdirTemp(c.dir, "hashidx-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(c.dir)) }()
	removeOnInterrupt(c.dir)

	if c.profile != "" {
		file, createErr := os.Create(c.profile)
		if createErr != nil {
			return createErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}

	rep := &report.Report{Rounds: c.rounds}
	if rep.Machine, err = describeMachine(c.dir); err != nil {
		return err
	}
	if c.huge {
		err = runHuge(c, rep)
	} else {
		for i := 0; i < len(c.workloads) && err == nil; i++ {
			err = runWorkload(c, c.workloads[i], rep)
		}
	}
	// What was measured before a failure may have taken minutes, so print it.
	_, printErr := io.WriteString(stdout, rep.Markdown())
	if chart := rep.Chart(); chart != "" && c.chart != "" && err == nil {
		err = os.WriteFile(c.chart, []byte(chart), 0o666)
	}
	return errors.Join(err, printErr)
}

func allSteps() []step { return slices.Concat(steps, scenarios) }

func runWorkload(c *config, name string, rep *report.Report) error {
	w, err := workload.New(name, c.scale)
	if err != nil {
		return err
	}
	f := newFixture(c, w)
	if err := mkdir(f.path("copies")); err != nil {
		return err
	}
	rep.Workloads = append(rep.Workloads, report.Workload{Name: name, Keys: w.Len()})
	for _, s := range allSteps() {
		if !slices.ContainsFunc(s.ids(), c.rows.MatchString) {
			continue
		}
		err := s.run(f, rep)
		if errors.Is(err, errPinned) {
			c.log.Printf("%s %s: skipped: %v", name, s.ids()[0], err)
			err = nil
		}
		if err := errors.Join(err, f.endStep()); err != nil {
			return fmt.Errorf("%s %s: %w", name, s.ids()[0], err)
		}
	}
	return remove(filepath.Join(c.dir, name))
}

func mkdir(path string) error { return os.MkdirAll(path, 0o777) }

// removeOnInterrupt keeps Ctrl-C from leaving gigabytes behind.
func removeOnInterrupt(dir string) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		<-signals
		// Renamed first, so that the step under way can add no file to it.
		if os.Rename(dir, dir+"-interrupted") == nil {
			_ = os.RemoveAll(dir + "-interrupted") // there is nothing else to try
		}
		os.Exit(130)
	}()
}
