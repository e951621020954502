//go:build !wasm

package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// tool returns an idxtool process, which is killed if it hangs.
func tool(t *testing.T, args ...string) (cmd *exec.Cmd, stderr *bytes.Buffer) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	t.Cleanup(cancel)
	cmd, stderr = exec.CommandContext(ctx, "idxtool", args...), new(bytes.Buffer)
	cmd.Env, cmd.Stderr = append(os.Environ(), "GORACE=atexit_sleep_ms=0"), stderr
	return cmd, stderr
}

// run returns the output of a command that must exit with status.
func run(t *testing.T, status int, stdin string, args ...string) (stdout, stderr string) {
	t.Helper()
	cmd, messages := tool(t, args...)
	cmd.Stdin = strings.NewReader(stdin)
	out, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != status {
		t.Fatalf("%q: %v; want status %d\n%.1000s", args, err, status, messages)
	}
	return string(out), messages.String()
}

func start(t *testing.T, cmd *exec.Cmd) (stdin io.WriteCloser, stdout io.ReadCloser) {
	t.Helper()
	stdin, err := cmd.StdinPipe()
	check(t, err)
	stdout, err = cmd.StdoutPipe()
	check(t, err)
	check(t, cmd.Start())
	return stdin, stdout
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func numberedRows(n int) string {
	var rows strings.Builder
	for i := range n {
		fmt.Fprintf(&rows, "key%d\tvalue%020d\n", i, i)
	}
	return rows.String()
}

func TestSignalWhileWaitingForInput(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("no way to send a signal")
	}
	rows := numberedRows(100_000)
	for _, c := range []struct {
		signal os.Signal
		args   []string
	}{
		{os.Interrupt, []string{"build", "--memory", "1M"}},
		{syscall.SIGTERM, []string{"build", "--mode", "table"}},
		{os.Interrupt, []string{"load"}},
	} {
		if signal.Ignored(c.signal) {
			continue // as in a background job, and the child would inherit that
		}
		dir := t.TempDir()
		path := filepath.Join(dir, "x.idx")
		run(t, 0, "old\t1\n", "build", "--mode", "table", path)

		cmd, stderr := tool(t, append(c.args, path)...)
		stdin, _ := start(t, cmd)
		_, err := io.WriteString(stdin, rows) // more than a pipe holds, so the work has begun
		check(t, err)
		check(t, cmd.Process.Signal(c.signal))
		if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 2 || !strings.Contains(stderr.String(), "interrupted") {
			t.Errorf("%q: %v: %s", c.args, err, stderr)
		}
		check(t, holdsOnly(dir, "x.idx"))
		if got, _ := run(t, 0, "", "dump", "--format", "tsv", path); got != "old\t1\n" {
			t.Errorf("%q left %.100q", c.args, got)
		}
	}
}

func TestKilledBuildLeavesOldIndex(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, "old\t1\n", "build", path)
	cmd, _ := tool(t, "build", "--memory", "1M", path)
	stdin, _ := start(t, cmd)
	_, err := io.WriteString(stdin, numberedRows(100_000))
	check(t, err)
	check(t, cmd.Process.Kill())
	if cmd.Wait() == nil {
		t.Fatal("the build ended before the kill")
	}
	run(t, 0, "", "verify", path)
	run(t, 0, "", "get", path, "old")
}

func TestGetAnswersEachLineAtOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, "a\t1\nb\t2\n", "build", path)
	cmd, _ := tool(t, "get", path)
	stdin, stdout := start(t, cmd)
	answers := bufio.NewReader(stdout)
	for _, c := range [][2]string{{"a\n", "1\n"}, {"b\r\na", "2\n"}, {"\n", "1\n"}} {
		_, err := io.WriteString(stdin, c[0])
		check(t, err)
		if got, err := answers.ReadString('\n'); got != c[1] {
			t.Fatalf("after %q: got %q, %v; want %q", c[0], got, err, c[1])
		}
	}
	check(t, stdin.Close())
	check(t, cmd.Wait())
}

func TestClosedPipeEndsQuietly(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, numberedRows(50_000), "build", path)
	cmd, stderr := tool(t, "dump", path)
	_, stdout := start(t, cmd)
	check(t, stdout.Close())
	if err := cmd.Wait(); err != nil || stderr.Len() > 0 {
		t.Errorf("%v: %s", err, stderr)
	}
}
