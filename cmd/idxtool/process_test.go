//go:build !wasm

package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/hashidx/hashidx/cmd/idxtool/internal/output"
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
		if signal.Ignored(c.signal) { // as in a background job, and the child would inherit that
			caught := make(chan os.Signal, 1)
			signal.Notify(caught, c.signal)
			defer signal.Stop(caught)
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

func TestFailedDumpCannotBeBuiltFrom(t *testing.T) {
	dir := t.TempDir()
	good, damaged := filepath.Join(dir, "good.idx"), filepath.Join(dir, "damaged.idx")
	run(t, 0, "old\t1\n", "build", good)
	run(t, 0, numberedRows(5000), "build", damaged)
	whole, _ := run(t, 0, "", "dump", damaged, "--format", "tsv")
	lines := strings.Split(strings.TrimSpace(whole), "\n")
	_, late, _ := strings.Cut(lines[len(lines)-1], "\t")
	data, err := os.ReadFile(damaged)
	check(t, err)
	data[bytes.Index(data, []byte(late))] ^= 1
	check(t, os.WriteFile(damaged, data, 0o666))

	for _, format := range output.Formats {
		part, _ := run(t, 2, "", "dump", damaged, "--format", string(format))
		if strings.Count(part, "\n") < 1000 {
			t.Fatalf("%s: the dump failed too early to test anything", format)
		}
		none, _ := run(t, 2, "", "dump", filepath.Join(dir, "missing.idx"), "--format", string(format))
		got, _ := run(t, 2, "key1\nnot hex\n", "get", good, "--hex", "--format", string(format))
		for _, text := range []string{part, none, got, part + part} {
			for _, flags := range []string{"", "--format " + string(format) + " --ragged --encoding latin1", `--format lines --encoding binary --comment '"'`} {
				if _, message := run(t, 2, text, append([]string{"build", good}, shellWords(flags)...)...); !strings.Contains(message, "the dump that wrote this input failed") {
					t.Errorf("%s %s: %s", format, flags, message)
				}
			}
		}
	}
	if got := pairsOf(t, good); got != "old>1" {
		t.Errorf("the index now holds %.100q", got)
	}
}

// The keys span many batches, with absent ones at their starts and ends.
func TestJoinKeepsItsLines(t *testing.T) {
	path := filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, numberedRows(1000), "build", path)
	var keys, want strings.Builder
	random := rand.New(rand.NewPCG(1, 7))
	for range 50 * lookupKeys {
		n := random.IntN(2000)
		if fmt.Fprintf(&keys, "key%d\n", n); n < 1000 {
			fmt.Fprintf(&want, "value%020d\n", n)
		} else {
			want.WriteString("-\n")
		}
	}
	if got, messages := run(t, 0, keys.String(), "get", path, "--default", "-"); got != want.String() || messages != "" {
		t.Errorf("got %d bytes and %q; want %d bytes", len(got), messages, want.Len())
	}
}

func TestDiffOutranksAClosedPipe(t *testing.T) {
	before, after := filepath.Join(t.TempDir(), "x.idx"), filepath.Join(t.TempDir(), "x.idx")
	run(t, 0, numberedRows(20_000), "build", before)
	run(t, 0, numberedRows(3000), "build", after)
	if got, _ := run(t, 1, "", "diff", before, after); strings.Count(got, `"removed"`) != 17_000 || strings.Count(got, "\n") != 17_000 {
		t.Errorf("got %d lines", strings.Count(got, "\n"))
	}
	cmd, stderr := tool(t, "diff", before, after)
	_, stdout := start(t, cmd)
	check(t, stdout.Close())
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 1 || stderr.Len() > 0 {
		t.Errorf("%v: %s", err, stderr)
	}
}
