package index

import (
	"bufio"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"testing"
	"time"
)

// The test binary runs as a child process when this variable names a role.
const roleVariable = "HASHIDX_TEST_ROLE"

func runChild(role string, args []string) int {
	roles := map[string]func(args []string) error{
		"script": runScript, "build": runBuilds, "churn": runChurn, "read": runReader, "create": runCreate,
	}
	if err := roles[role](args); err != nil {
		fmt.Println("failed:", err)
		return 1
	}
	return 0
}

type child struct {
	t   *testing.T
	cmd *exec.Cmd
	in  io.Closer
	out *bufio.Scanner
}

func startChild(t *testing.T, role string, args ...string) *child {
	skipIfEmulated(t, "an emulated binary cannot start itself")
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), roleVariable+"="+role), os.Stderr
	in, err := cmd.StdinPipe()
	must(t, err)
	out, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	c := &child{t, cmd, in, bufio.NewScanner(out)}
	t.Cleanup(func() { c.kill() })
	return c
}

// line waits for a line of output.
func (c *child) line() string {
	if !c.out.Scan() {
		c.t.Fatal("the child ended without a word")
	}
	return c.checked()
}

func (c *child) checked() string {
	if len(c.out.Text()) > 7 && c.out.Text()[:7] == "failed:" {
		c.t.Fatalf("the child %s", c.out.Text())
	}
	return c.out.Text()
}

// kill ends the child, and returns the last line that nobody had read.
func (c *child) kill() (last string) {
	if c.cmd.ProcessState != nil {
		return ""
	}
	_ = c.cmd.Process.Kill()            // it may have ended
	defer func() { _ = c.cmd.Wait() }() // it was killed
	for c.out.Scan() {
		last = c.checked()
	}
	return last
}

// exitWithParent ends a child whose test has gone.
func exitWithParent() {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
}

var pauses = rand.New(rand.NewPCG(3, 4))

// pause sleeps for up to so many microseconds.
func pause(micros int) { time.Sleep(time.Duration(pauses.IntN(micros)) * time.Microsecond) }
