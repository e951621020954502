package indextest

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

// Main runs the tests, or else the role that the parent process has asked for.
func Main(m *testing.M, roles map[string]func(args []string) error) {
	role := os.Getenv(roleVariable)
	if role == "" {
		os.Exit(m.Run())
	}
	if err := roles[role](os.Args[1:]); err != nil {
		fmt.Println("failed:", err)
		os.Exit(1)
	}
}

// Child is the test binary in another process.
type Child struct {
	t   *testing.T
	Cmd *exec.Cmd
	in  io.Closer
	out *bufio.Scanner
}

// StartChild starts one in a role that Main knows.
func StartChild(t *testing.T, role string, args ...string) *Child {
	SkipIfEmulated(t, "an emulated binary cannot start itself")
	self, err := os.Executable()
	Must(t, err)
	cmd := exec.Command(self, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), roleVariable+"="+role), os.Stderr
	in, err := cmd.StdinPipe()
	Must(t, err)
	out, err := cmd.StdoutPipe()
	Must(t, err)
	Must(t, cmd.Start())
	c := &Child{t, cmd, in, bufio.NewScanner(out)}
	t.Cleanup(func() { c.Kill() })
	return c
}

// Line waits for a line of output.
func (c *Child) Line() string {
	if !c.out.Scan() {
		c.t.Fatal("the child ended without a word")
	}
	return c.checked()
}

func (c *Child) checked() string {
	if len(c.out.Text()) > 7 && c.out.Text()[:7] == "failed:" {
		c.t.Fatalf("the child %s", c.out.Text())
	}
	return c.out.Text()
}

// Kill ends the child, and returns the last line that nobody had read.
func (c *Child) Kill() (last string) {
	if c.Cmd.ProcessState != nil {
		return ""
	}
	_ = c.Cmd.Process.Kill()            // it may have ended
	defer func() { _ = c.Cmd.Wait() }() // it was killed
	for c.out.Scan() {
		last = c.checked()
	}
	return last
}

// ExitWithParent ends a child whose test has gone.
func ExitWithParent() {
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
}

var pauses = rand.New(rand.NewPCG(3, 4))

// Pause picks a random moment, up to so many microseconds off, at which to kill or stop a child. No test
// may rely on anything having happened by then.
func Pause(micros int) { time.Sleep(time.Duration(pauses.IntN(micros)) * time.Microsecond) }
