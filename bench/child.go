package main

import (
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"

	"github.com/hashidx/hashidx/bench/internal/workload"
)

// childVariable, in the environment, makes this program do one job for its
// parent: it reads the job from standard input, writes a reply to standard
// output, and waits to be killed.
const childVariable = "HASHIDX_BENCH_CHILD"

type job struct {
	Path string
	// Either put Records in the store of an Engine and leave it open...
	Engine  string
	Records workload.Records
	// ...or look them up there, inside a Cgroup...
	Cgroup string
	// ...or give that Engine, or Pebble, a Life, inside the Cgroup if there is one...
	Life life
	// ...or build a static index of so many IDs.
	IDs int
}

type reply struct {
	Nanoseconds float64 // a key
	BytesRead   float64 // likewise
	PeakRSS     int64
	Lived       lived
}

func putAndKill(e *engine, path string, r *workload.Records) error {
	_, err := inChild(job{Path: path, Engine: e.id, Records: *r})
	return err
}

// inChild has a child do j, and kills it as soon as it replies.
func inChild(j job) (r reply, err error) {
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	cmd := exec.Command(self)
	cmd.Env, cmd.Stderr = append(os.Environ(), childVariable+"=1"), os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr); err != nil {
		return r, err
	}
	if err := cmd.Start(); err != nil {
		return r, err
	}
	if err = gob.NewEncoder(stdin).Encode(j); err == nil {
		err = gob.NewDecoder(stdout).Decode(&r)
	}
	_ = cmd.Process.Kill() // Wait tells whether it worked
	if ended := cmd.Wait(); err != nil || cmd.ProcessState.Exited() {
		return r, fmt.Errorf("the child ended early: %w", errors.Join(ended, err))
	}
	return r, nil
}

// serveParent does not return if this process is a child.
func serveParent() {
	if os.Getenv(childVariable) != "" {
		fmt.Fprintln(os.Stderr, "bench: child:", serve())
		os.Exit(1)
	}
}

// serve always fails, since a child that does well is killed.
func serve() error {
	var j job
	if err := gob.NewDecoder(os.Stdin).Decode(&j); err != nil {
		return err
	}
	if j.Cgroup != "" {
		if err := joinCgroup(j.Cgroup); err != nil {
			return err
		}
	}
	var r reply
	var err error
	switch {
	case j.Life.Keys > 0:
		r.Lived, err = j.live()
	case j.Cgroup != "":
		r.Nanoseconds, r.BytesRead, err = j.lookUp()
	case j.IDs > 0:
		r.Nanoseconds, err = timed(j.IDs, func() error { return buildStaticFrom(j.Path, j.IDs, new(workload.ID).Record) })
	default:
		err = j.put()
	}
	if err != nil {
		return err
	}
	// Not getrusage, whose figure starts at the parent's.
	if r.PeakRSS, err = procBytes("/proc/self/status", "VmHWM"); err != nil {
		return err
	}
	if err := gob.NewEncoder(os.Stdout).Encode(r); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, os.Stdin)
	return errors.Join(errors.New("the parent has gone"), err)
}

// leftOpen keeps the child's store from any finalizer until the kill.
var leftOpen io.Closer //nolint:unused // holding the value is its use

func (j job) put() error {
	e := map[string]*engine{table.id: table, pogreb.id: pogreb}[j.Engine]
	s, err := e.open(source{path: j.Path, writable: true})
	if err != nil {
		return err
	}
	leftOpen = s
	return s.(writer).Put(&j.Records, false)
}

func (j job) live() (lived, error) {
	s, err := openService(j.Engine, j.Path)
	if err != nil {
		return lived{}, err
	}
	leftOpen = s
	return j.Life.live(s)
}
